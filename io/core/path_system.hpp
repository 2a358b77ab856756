// The part of an io_system that works on the names in a file system.
#pragma once

#include "io/core/io_system.hpp"

#include <forkline/io/path_info.hpp>

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace forkline::detail {

/// What to do if the last part of a path is a symbolic link.
enum class final_link : std::uint8_t { follow, describe };

/// Any thread may call any member. Each may wait for the disk.
class path_system {
public:
  /// Removes the file at `path` if it is a Unix socket, with this `name`, that nobody listens on.
  virtual void remove_stale_socket(const char* path, const_buffer name) noexcept = 0;

  // These do what the functions of <forkline/io/paths.hpp> promise. No path holds a zero byte.

  virtual result<> rename(const std::string& from, const std::string& to) = 0;
  virtual result<> remove(const std::string& path) = 0;
  /// `path` ends in a name that is neither "." nor "..".
  virtual result<> remove_tree(const std::string& path) = 0;
  virtual result<> make_directory(const std::string& path, mode_t mode) = 0;
  result<> make_directories(const std::string& path, mode_t mode);
  virtual result<std::vector<listed_entry>> list(const std::string& path, std::size_t limit) = 0;
  virtual result<path_info> status(const std::string& path, final_link link) = 0;
  virtual result<> replace(const std::string& path, const_buffer contents, mode_t mode) = 0;

protected:
  ~path_system() = default;
};

}  // namespace forkline::detail
