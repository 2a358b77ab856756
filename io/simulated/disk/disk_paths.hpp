// The path_system of a simulated disk. Its calls take no time, and fail as those of Linux do.
#pragma once

#include "io/core/path_system.hpp"

namespace forkline::detail {

class volume;
struct location;

class disk_paths final : public path_system {
public:
  explicit disk_paths(volume& disk) noexcept : disk_(disk) {}

private:
  void remove_stale_socket(const char* path, const_buffer name) noexcept override;
  result<> rename(const std::string& from, const std::string& to) override;
  result<> remove(const std::string& path) override;
  result<> remove_tree(const std::string& path) override;
  result<> make_directory(const std::string& path, mode_t mode) override;
  result<std::vector<listed_entry>> list(const std::string& path, std::size_t limit) override;
  result<path_info> status(const std::string& path, final_link link) override;
  result<> replace(const std::string& path, const_buffer contents, mode_t mode) override;

  volume& disk_;
};

}  // namespace forkline::detail
