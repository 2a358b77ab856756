#include "io/net/socket.hpp"

#include <forkline/io/tcp.hpp>

#include <netinet/tcp.h>

#include <climits>

namespace forkline {
namespace {

using detail::io_system;

/// Converts to a number of Units, rounding up. The kernel refuses a value that is out of its range.
template <class Unit>
int count_of(duration span) noexcept {
  const std::chrono::nanoseconds bounded = std::clamp<duration>(span, Unit(-1), Unit(INT_MAX));
  return static_cast<int>(std::chrono::ceil<Unit>(bounded).count());
}

}  // namespace

result<tcp_stream> tcp_stream::adopt(int fd) noexcept {
  return detail::make_io_object<tcp_stream>(detail::current_io_system().adopt_socket(
      fd, AF_INET, SOCK_STREAM, detail::socket_role::connection));
}

result<address> tcp_stream::local_address() const noexcept {
  return address_of(handle(), detail::socket_end::local);
}

result<address> tcp_stream::peer_address() const noexcept {
  return address_of(handle(), detail::socket_end::peer);
}

result<> tcp_stream::set_no_delay(bool enabled) noexcept {
  return set_option(IPPROTO_TCP, TCP_NODELAY, enabled ? 1 : 0);
}

result<> tcp_stream::set_keep_alive(bool enabled, keep_alive_options options) noexcept {
  if (enabled) {
    using std::chrono::seconds;
    for (const auto& [name, value] : {std::pair(TCP_KEEPIDLE, count_of<seconds>(options.idle)),
                                      std::pair(TCP_KEEPINTVL, count_of<seconds>(options.interval)),
                                      std::pair(TCP_KEEPCNT, options.probes)}) {
      if (const result<> set = set_option(IPPROTO_TCP, name, value); !set) return set;
    }
  }
  return set_option(SOL_SOCKET, SO_KEEPALIVE, enabled ? 1 : 0);
}

result<> tcp_stream::set_user_timeout(duration limit) noexcept {
  return set_option(IPPROTO_TCP, TCP_USER_TIMEOUT, count_of<std::chrono::milliseconds>(limit));
}

result<> tcp_stream::set_reset_on_close(bool enabled) noexcept {
  // A linger time other than 0 would make close() block.
  const linger value{.l_onoff = enabled ? 1 : 0, .l_linger = 0};
  return call_pinned(handle().share(), &io_system::set_option, SOL_SOCKET, SO_LINGER,
                     {&value, sizeof value});
}

result<tcp_listener> tcp_listener::bind(address local, listen_options options) noexcept {
  auto socket = detail::open_bound_socket(local, SOCK_STREAM, options.reuse_port, options.v6_only);
  if (!socket) return socket.error();
  const result<> listening = call_pinned(socket->share(), &io_system::listen, options.backlog);
  if (!listening) return listening.error();
  const result<address> bound = address_of(*socket, detail::socket_end::local);
  if (!bound) return bound.error();
  return tcp_listener(*std::move(socket), *bound);
}

result<tcp_listener> tcp_listener::bind(std::string_view numeric_address, listen_options options) {
  const result<address> local = address::parse(numeric_address);
  if (!local) return local.error();
  return bind(*local, options);
}

result<tcp_listener> tcp_listener::adopt(int fd) noexcept {
  auto socket = detail::current_io_system().adopt_socket(fd, AF_INET, SOCK_STREAM,
                                                         detail::socket_role::listener);
  if (!socket) return socket.error();
  const result<address> bound = address_of(*socket, detail::socket_end::local);
  if (!bound) {
    static_cast<void>(socket->release());
    return bound.error();
  }
  tcp_listener adopted(*std::move(socket), *bound);
  static_cast<void>(adopted.set_option(IPPROTO_TCP, TCP_NODELAY, 1));  // Connections inherit it.
  return adopted;
}

}  // namespace forkline
