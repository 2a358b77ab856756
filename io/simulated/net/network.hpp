// The network of a simulation, and each host's pipes and Unix sockets.
#pragma once

#include "io/simulated/open_file.hpp"

#include <memory>
#include <utility>
#include <vector>

namespace forkline::detail {

class host_stack;
class machine;
class world;
struct link;

class simulated_network {
public:
  explicit simulated_network(world& surroundings);
  ~simulated_network();

  // These do what the members of io_system with the same names do, for a process on `host`.
  [[nodiscard]] result<open_file_ptr> open_socket(machine& host, int family, int type);
  [[nodiscard]] std::pair<open_file_ptr, open_file_ptr> open_socket_pair(machine& host);
  [[nodiscard]] std::pair<open_file_ptr, open_file_ptr> open_pipe(machine& host);
  [[nodiscard]] int resolve(machine& host, const char* name, std::vector<sockaddr_storage>& found);

  /// The host has crashed, and each of its descriptors has been told. This ends what is left, such
  /// as connections that were closed and still had data to send.
  void lose_power(machine& host);
  /// Call this whenever a link is cut. It loses the packets that are on their way.
  void note_cut(const link& path);

  /// The result lives as long as the world.
  [[nodiscard]] host_stack& stack_of(machine& host);

private:
  world& world_;
  std::vector<std::unique_ptr<host_stack>> stacks_;  // By the number of the host.
};

}  // namespace forkline::detail
