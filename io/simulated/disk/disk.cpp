#include "io/simulated/disk/disk.hpp"

#include <cstdlib>

namespace forkline::detail {

simulated_disk::simulated_disk(machine&) {}
simulated_disk::~simulated_disk() = default;
result<open_file_ptr> simulated_disk::open(const char*, int, mode_t) { return errno_code(ENOSYS); }
path_system& simulated_disk::paths() noexcept { std::abort(); }
result<> simulated_disk::make_socket_file(const std::string&, std::weak_ptr<void>) { return errno_code(ENOSYS); }
result<std::shared_ptr<void>> simulated_disk::find_socket_file(const std::string&) { return errno_code(ENOSYS); }
void simulated_disk::lose_power() {}

}  // namespace forkline::detail
