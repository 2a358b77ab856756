// TCP connections and listeners.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/io/address.hpp>
#include <forkline/io/detail/net/socket.hpp>
#include <forkline/task.hpp>

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace forkline {

/// Says when the kernel gives up on a silent peer. Durations are rounded up to whole seconds.
struct keep_alive_options {
  duration idle = std::chrono::seconds(60);      ///< Silence before the first probe.
  duration interval = std::chrono::seconds(10);  ///< Between probes.
  int probes = 6;                                ///< Unanswered probes that end the connection.
};

/// A TCP connection. TCP_NODELAY is on by default. Reading and writing are described in
/// detail/core/byte_stream.hpp, and closing and ownership in detail/core/handle.hpp. Any thread may
/// call the members that are not awaited.
class tcp_stream : public detail::socket_stream {
public:
  /// Makes a closed socket, which can be assigned to later.
  tcp_stream() = default;
  /// For forkline; not for users.
  explicit tcp_stream(detail::io_handle handle) noexcept : socket_stream(std::move(handle)) {}

  /// Connects to `peer`. If it is cancelled, it either delivers the connection or closes its
  /// socket.
  static detail::connect_operation<tcp_stream, address> connect(address peer) noexcept {
    return detail::connect_operation<tcp_stream, address>(peer);
  }
  /// Races the addresses as RFC 8305 describes. They are tried in order, except that IPv6 and IPv4
  /// alternate. The next attempt starts when one fails, or `attempt_delay` after the previous one
  /// started. A delay below 10 ms counts as 10 ms. The first connection wins, and the others are
  /// closed. If all fail, the result is the first error other than a missing route. Cancellation
  /// ends every attempt.
  static task<result<tcp_stream>> connect(std::vector<address> peers,
                                          duration attempt_delay = std::chrono::milliseconds(250));
  /// Looks up `host` with resolve(), and races its addresses.
  static task<result<tcp_stream>> connect(std::string host, std::uint16_t port);
  /// Connects to "HOST:PORT", where the host is a name or a number, as in "localhost:80" or
  /// "[::1]:80". If the port is missing, it fails with the error of address::parse().
  static task<result<tcp_stream>> connect(std::string host_and_port);

  /// Takes over a TCP socket, and makes it non-blocking and close-on-exec. Its options stay as they
  /// are. On failure the caller still owns `fd`.
  static result<tcp_stream> adopt(int fd) noexcept;

  /// Both ends of an IPv4 connection have IPv4 addresses, even if a listener on [::] accepted it.
  result<address> local_address() const noexcept;
  result<address> peer_address() const noexcept;

  /// If this is off, the kernel holds back small writes to merge them.
  result<> set_no_delay(bool enabled) noexcept;
  result<> set_keep_alive(bool enabled, keep_alive_options options = {}) noexcept;
  /// Sets how long written bytes may stay unacknowledged before the connection fails. 0 means the
  /// system's default.
  result<> set_user_timeout(duration limit) noexcept;
  /// If this is on, closing discards unsent bytes and resets the connection.
  result<> set_reset_on_close(bool enabled) noexcept;
};

struct listen_options {
  /// How many connections the kernel holds until they are accepted. It caps this at somaxconn.
  int backlog = 4096;
  /// Lets several listeners share the port; the kernel spreads connections over them.
  bool reuse_port = false;
  /// If true, a listener on [::] refuses IPv4 clients.
  bool v6_only = false;
};

/// A listening socket, with SO_REUSEADDR. Binding needs no runtime. accept() is described in
/// detail/net/socket.hpp. Any thread may call the other members.
class tcp_listener : public detail::listener<tcp_stream> {
public:
  /// Makes a closed socket, which can be assigned to later.
  tcp_listener() = default;

  /// Binds and listens. Port 0 picks a free port, which local_address() then reports.
  static result<tcp_listener> bind(address local, listen_options options = {}) noexcept;
  static result<tcp_listener> bind(std::string_view numeric_address, listen_options options = {});

  /// Takes over a TCP socket that is listening, such as one from systemd, and makes it non-blocking
  /// and close-on-exec. On failure the caller still owns `fd`.
  static result<tcp_listener> adopt(int fd) noexcept;

  [[nodiscard]] address local_address() const noexcept { return local_; }

private:
  tcp_listener(detail::io_handle handle, address local) noexcept
      : listener(std::move(handle)), local_(local) {}

  address local_;
};

}  // namespace forkline
