#include "io/simulated/disk/disk.hpp"

#include "io/simulated/disk/disk_file.hpp"
#include "io/simulated/disk/disk_paths.hpp"
#include "io/simulated/disk/volume.hpp"

namespace forkline::detail {

simulated_disk::simulated_disk(machine& host)
    : volume_(std::make_unique<volume>(host)), paths_(std::make_unique<disk_paths>(*volume_)) {}

simulated_disk::~simulated_disk() = default;

result<open_file_ptr> simulated_disk::open(const char* path, int flags, mode_t mode) {
  return open_disk_file(*volume_, path, flags, mode);
}

path_system& simulated_disk::paths() noexcept { return *paths_; }

result<> simulated_disk::make_socket_file(const std::string& path, std::weak_ptr<void> listener) {
  const result<location> where = volume_->locate(path);
  if (!where) return where.error();
  if (where->node) return errno_code(EADDRINUSE);
  if (where->has_final_slash) return errno_code(ENOENT);
  const result<inode_ptr> made = volume_->create(*where, path, path_kind::socket, 0777);
  if (made) (*made)->listener = std::move(listener);
  return made.error();
}

result<std::shared_ptr<void>> simulated_disk::find_socket_file(const std::string& path) {
  const result<inode_ptr> found = volume_->find(path);
  if (!found) return found.error();
  std::shared_ptr<void> listener = (*found)->listener.lock();
  if (!listener) return errno_code(ECONNREFUSED);
  return listener;
}

void simulated_disk::lose_power() { volume_->lose_power(); }

}  // namespace forkline::detail
