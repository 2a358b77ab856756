#include "io/net/ip_socket.hpp"

#include <forkline/io/detail/net/socket.hpp>

#include <netinet/in.h>
#include <sys/socket.h>

#include <cerrno>

namespace forkline::detail {
namespace {

/// `query` is getsockname or getpeername.
result<address> address_of(const io_handle& socket,
                           int (*query)(int, sockaddr*, socklen_t*)) noexcept {
  const descriptor_pin pin = socket.pin();
  if (!pin) return errc::closed;
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  auto* const name = reinterpret_cast<sockaddr*>(&storage);
  if (query(pin.fd(), name, &size) < 0) return errno_code(errno);
  return address::from_sockaddr(name, size);
}

bool set_flag(int fd, int level, int name, bool enabled) noexcept {
  const int value = enabled ? 1 : 0;
  return ::setsockopt(fd, level, name, &value, sizeof value) == 0;
}

}  // namespace

result<io_handle> open_bound_socket(address local, int type, bool reuse_port,
                                    bool v6_only) noexcept {
  result<io_handle> socket = open_socket(local.data()->sa_family, type);
  if (!socket) return socket;
  const int fd = socket->fd();
  // On a datagram socket, SO_REUSEADDR would let a second one take over the port.
  const bool is_bound = (type != SOCK_STREAM || set_flag(fd, SOL_SOCKET, SO_REUSEADDR, true)) &&
                        (!reuse_port || set_flag(fd, SOL_SOCKET, SO_REUSEPORT, true)) &&
                        (local.is_v4() || set_flag(fd, IPPROTO_IPV6, IPV6_V6ONLY, v6_only)) &&
                        ::bind(fd, local.data(), local.size()) == 0;
  if (!is_bound) return errno_code(errno);
  return socket;
}

result<address> local_address_of(const io_handle& socket) noexcept {
  return address_of(socket, ::getsockname);
}

result<address> peer_address_of(const io_handle& socket) noexcept {
  return address_of(socket, ::getpeername);
}

}  // namespace forkline::detail
