#include "io/core/descriptor.hpp"

#include <forkline/io/detail/net/socket.hpp>

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

namespace forkline::detail {
namespace {

descriptor_kind kind_of(int family, int type) noexcept {
  const bool is_tcp = (family == AF_INET || family == AF_INET6) && type == SOCK_STREAM;
  return is_tcp ? descriptor_kind::tcp : descriptor_kind::socket;
}

/// -1 on failure.
int socket_property(int fd, int name) noexcept {
  int value = 0;
  socklen_t size = sizeof value;
  return ::getsockopt(fd, SOL_SOCKET, name, &value, &size) == 0 ? value : -1;
}

}  // namespace

result<io_handle> open_socket(int family, int type) noexcept {
  const int fd = ::socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return errno_code(errno);
  const descriptor_kind kind = kind_of(family, type);
  if (kind == descriptor_kind::tcp) {
    // A listener's connections inherit it, which saves a call for each.
    const int on = 1;
    ::setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  return io_handle::own(fd, kind);
}

result<io_handle> adopt_socket(int fd, std::initializer_list<int> families, int type,
                               socket_role role) noexcept {
  const int family = socket_property(fd, SO_DOMAIN);
  if (family < 0) return errno_code(errno);
  if (std::ranges::find(families, family) == families.end()) return errno_code(EAFNOSUPPORT);
  if (socket_property(fd, SO_TYPE) != type) return errno_code(EPROTOTYPE);
  const bool is_listening = socket_property(fd, SO_ACCEPTCONN) == 1;
  if (is_listening != (role == socket_role::listener)) return errno_code(EINVAL);
  return io_handle::adopt(fd, kind_of(family, type));
}

result<io_handle> own_accepted(const descriptor_ref& listener, int fd) noexcept {
  return io_handle::own(fd, listener->kind());
}

result<> socket_stream::shutdown_write() noexcept {
  const descriptor_pin pin = handle().pin();
  if (!pin) return errc::closed;
  if (::shutdown(pin.fd(), SHUT_WR) < 0) return errno_code(errno);
  return {};
}

}  // namespace forkline::detail
