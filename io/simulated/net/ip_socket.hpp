// What TCP and UDP sockets share: their addresses, and the rules by which they hold ports.
#pragma once

#include "io/simulated/net/socket.hpp"

#include <optional>

namespace forkline::detail {

/// The addresses that a packet carries.
struct flow {
  address source;
  address destination;
};

class ip_socket : public simulated_socket {
public:
  using simulated_socket::simulated_socket;

  /// Returns the socket that gets a packet or a new connection, or null. Of several that share a
  /// port, the source's port picks one.
  [[nodiscard]] static ip_socket* find(const port_table& ports, const flow& packet);

  result<> bind(const_buffer name) override;
  result<sockaddr_storage> socket_name(bool of_peer) override;

protected:
  /// Returns the addresses of a packet to `name`. A socket that is not bound gets a port first.
  [[nodiscard]] result<flow> flow_to(const_buffer name);
  void release_port() noexcept;

  address local_;  // Its port is 0 unless it is bound.
  std::optional<address> peer_;

private:
  [[nodiscard]] port_table& ports() const noexcept;
  [[nodiscard]] bool is_on(int level, int name) const noexcept;
  /// Whether packets for this address, whatever its port, may be meant for this socket.
  [[nodiscard]] bool covers(const address& ip) const noexcept;
  [[nodiscard]] bool conflicts_with(const ip_socket& holder) const noexcept;
  void hold_port();
  /// Returns 0 if they are all in use.
  [[nodiscard]] std::uint16_t free_ephemeral_port() const;

  std::optional<decltype(port_table::sockets)::iterator> entry_;
};

}  // namespace forkline::detail
