#include "io/net/socket.hpp"

#include <forkline/io/detail/net/socket.hpp>

#include <cstring>

namespace forkline::detail {

result<io_handle> open_socket(int family, int type) noexcept {
  return current_io_system().open_socket(family, type);
}

result<io_handle> open_bound_socket(address local, int type, bool reuse_port,
                                    bool v6_only) noexcept {
  result<io_handle> socket = open_socket(local.data()->sa_family, type);
  if (!socket) return socket;
  result<> status;
  // On a datagram socket, SO_REUSEADDR would let a second socket take over the port.
  if (type == SOCK_STREAM) status = socket->set_option(SOL_SOCKET, SO_REUSEADDR, 1);
  if (status && reuse_port) status = socket->set_option(SOL_SOCKET, SO_REUSEPORT, 1);
  if (status && local.is_v6())
    status = socket->set_option(IPPROTO_IPV6, IPV6_V6ONLY, v6_only ? 1 : 0);
  if (status) status = call_pinned(socket->share(), &io_system::bind, {local.data(), local.size()});
  if (!status) return status.error();
  return socket;
}

address reported_address(const sockaddr_in6& name) noexcept {
  const auto convert = [](const auto& known) {
    return address::from_sockaddr(reinterpret_cast<const sockaddr*>(&known), sizeof known)
        .value_or(address());
  };
  if (name.sin6_family != AF_INET6 || !IN6_IS_ADDR_V4MAPPED(&name.sin6_addr)) return convert(name);
  sockaddr_in v4{};
  v4.sin_family = AF_INET;
  v4.sin_port = name.sin6_port;
  std::memcpy(&v4.sin_addr, &name.sin6_addr.s6_addr[sizeof(in6_addr) - sizeof(in_addr)],
              sizeof(in_addr));
  return convert(v4);
}

result<address> parse_host(const std::string& host) {
  const bool needs_brackets = host.find(':') != std::string::npos && !host.starts_with('[');
  return address::parse(needs_brackets ? "[" + host + "]:0" : host + ":0");
}

result<address> address_of(const io_handle& socket, socket_end end) noexcept {
  const auto name = call_pinned(socket.share(), &io_system::socket_name, end == socket_end::peer);
  if (!name) return name.error();
  sockaddr_in6 largest{};
  std::memcpy(&largest, &*name, sizeof largest);
  return reported_address(largest);
}

result<io_handle> own_accepted(const descriptor_ref& listener, int fd) noexcept {
  return io_handle::own(listener->system(), fd, listener->kind());
}

result<> socket_stream::shutdown_write() noexcept {
  return call_pinned(handle().share(), &io_system::shutdown_write);
}

}  // namespace forkline::detail
