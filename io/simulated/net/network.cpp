#include "io/simulated/net/network.hpp"

#include <netdb.h>

namespace forkline::detail {

simulated_network::simulated_network(world&) {}
simulated_network::~simulated_network() = default;
result<open_file_ptr> simulated_network::open_socket(machine&, int, int) { return errno_code(ENOSYS); }
std::pair<open_file_ptr, open_file_ptr> simulated_network::open_socket_pair(machine&) { return {}; }
std::pair<open_file_ptr, open_file_ptr> simulated_network::open_pipe(machine&) { return {}; }
int simulated_network::resolve(machine&, const char*, std::vector<sockaddr_storage>&) { return EAI_FAIL; }
void simulated_network::lose_power(machine&) {}

}  // namespace forkline::detail
