// The file system of one simulated host.
#pragma once

#include "io/core/path_system.hpp"
#include "io/simulated/open_file.hpp"

#include <memory>
#include <string>

namespace forkline::detail {

class disk_paths;
class machine;
class volume;

class simulated_disk {
public:
  explicit simulated_disk(machine& host);
  ~simulated_disk();

  /// Does what io_system::open_file() does.
  [[nodiscard]] result<open_file_ptr> open(const char* path, int flags, mode_t mode);
  [[nodiscard]] path_system& paths() noexcept;

  /// Makes the file that binding a Unix socket leaves behind, or fails as bind() does, such as with
  /// EADDRINUSE. The file counts as listened on for as long as `listener` lives.
  [[nodiscard]] result<> make_socket_file(const std::string& path, std::weak_ptr<void> listener);
  /// Returns that listener, or fails as connect() does, such as with ENOENT or ECONNREFUSED.
  [[nodiscard]] result<std::shared_ptr<void>> find_socket_file(const std::string& path);

  /// The host has crashed, and its files are closed. The seed decides what becomes of each change
  /// that was not synced.
  void lose_power();

private:
  std::unique_ptr<volume> volume_;
  std::unique_ptr<disk_paths> paths_;
};

}  // namespace forkline::detail
