// The networking state of one simulated host: its routes, its ports and its connections.
#pragma once

#include "io/simulated/machine.hpp"
#include "io/simulated/net/route.hpp"

#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <string>

namespace forkline::detail {

class ip_socket;
class tcp_connection;

/// The sockets of one protocol that are bound, by their ports.
struct port_table {
  std::multimap<std::uint16_t, ip_socket*> sockets;
  std::uint64_t ephemeral_ports_tried = 0;
};

class host_stack {
public:
  explicit host_stack(machine& owner) noexcept : host(owner) {}

  /// The result lives as long as the world.
  [[nodiscard]] route& route_to(machine& peer);
  /// Returns the stack that packets for `destination` go to, or null if no host has the address.
  [[nodiscard]] host_stack* stack_at(const address& destination);
  /// Draws the fault, and tells it.
  [[nodiscard]] bool fails_to_look_up(std::string_view name);

  void note_cut(machine& peer);
  void lose_power();

  machine& host;
  port_table tcp_ports;
  port_table udp_ports;
  std::map<std::string, std::weak_ptr<void>> abstract_names;
  /// Its ends of the TCP connections that are open, or closed with something left to send.
  std::list<std::shared_ptr<tcp_connection>> connections;

private:
  std::map<std::size_t, route> routes_;  // By the number of the peer.
  choice_stream* lookup_faults_ = nullptr;
};

}  // namespace forkline::detail
