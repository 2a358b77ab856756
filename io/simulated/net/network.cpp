#include "io/simulated/net/network.hpp"

#include "io/simulated/net/host_stack.hpp"
#include "io/simulated/net/ip_address.hpp"
#include "io/simulated/net/local_stream.hpp"
#include "io/simulated/net/tcp_socket.hpp"
#include "io/simulated/net/udp_socket.hpp"

#include <netdb.h>

namespace forkline::detail {

simulated_network::simulated_network(world& surroundings) : world_(surroundings) {}
simulated_network::~simulated_network() = default;

result<open_file_ptr> simulated_network::open_socket(machine& host, int family, int type) {
  host_stack& stack = stack_of(host);
  if (family == AF_UNIX) {
    if (type != SOCK_STREAM) return errno_code(ESOCKTNOSUPPORT);
    return make_unix_socket(stack);
  }
  if (type == SOCK_DGRAM) return make_udp_socket(stack, family);
  return open_file_ptr(std::make_shared<tcp_socket>(stack, family));
}

std::pair<open_file_ptr, open_file_ptr> simulated_network::open_socket_pair(machine& host) {
  return make_unix_pair(stack_of(host));
}

std::pair<open_file_ptr, open_file_ptr> simulated_network::open_pipe(machine& host) {
  return make_pipe(stack_of(host));
}

int simulated_network::resolve(machine& host, const char* name,
                               std::vector<sockaddr_storage>& found) {
  if (stack_of(host).fails_to_look_up(name)) return EAI_AGAIN;
  if (is_localhost(name)) {
    for (const bool is_v4 : {false, true}) found.push_back(name_of(loopback_address(is_v4)));
    return 0;
  }
  const machine* const named = world_.machine_named(name);
  if (named == nullptr) return EAI_NONAME;
  found.push_back(name_of(named->ip()));
  return 0;
}

void simulated_network::lose_power(machine& host) { stack_of(host).lose_power(); }

void simulated_network::note_cut(const link& path) { stack_of(path.from).note_cut(path.to); }

host_stack& simulated_network::stack_of(machine& host) {
  if (stacks_.size() <= host.number()) stacks_.resize(host.number() + 1);
  std::unique_ptr<host_stack>& stack = stacks_[host.number()];
  if (!stack) stack = std::make_unique<host_stack>(host);
  return *stack;
}

}  // namespace forkline::detail
