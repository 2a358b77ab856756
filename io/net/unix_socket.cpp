#include "io/backend/unique_fd.hpp"

#include <forkline/io/unix_socket.hpp>

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>

namespace forkline {
namespace {

using detail::errno_code;

class unix_address {
public:
  static result<unix_address> parse(std::string_view name) noexcept {
    if (name.empty() || name.find('\0') != std::string_view::npos) return errno_code(EINVAL);
    unix_address parsed;
    if (name.size() >= sizeof parsed.storage_.sun_path) return errno_code(ENAMETOOLONG);
    parsed.storage_.sun_family = AF_UNIX;
    name.copy(parsed.storage_.sun_path, name.size());
    if (name.starts_with('@')) parsed.storage_.sun_path[0] = '\0';
    parsed.size_ = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());
    return parsed;
  }

  [[nodiscard]] const sockaddr* data() const noexcept {
    return reinterpret_cast<const sockaddr*>(&storage_);
  }
  [[nodiscard]] socklen_t size() const noexcept { return size_; }
  /// Empty for an abstract name.
  [[nodiscard]] const char* path() const noexcept { return storage_.sun_path; }

private:
  sockaddr_un storage_{};
  socklen_t size_ = 0;
};

void remove_if_stale(const unix_address& name) noexcept {
  struct stat status{};
  if (::lstat(name.path(), &status) < 0 || !S_ISSOCK(status.st_mode)) return;
  const detail::unique_fd probe(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (::connect(probe.get(), name.data(), name.size()) < 0 && errno == ECONNREFUSED) {
    ::unlink(name.path());
  }
}

}  // namespace

task<result<unix_stream>> unix_stream::connect(std::string name) {
  const result<unix_address> peer = unix_address::parse(name);
  if (!peer) co_return peer.error();
  co_return co_await detail::connect_operation<unix_stream, unix_address>(*peer, SOCK_STREAM);
}

result<std::pair<unix_stream, unix_stream>> unix_stream::pair() noexcept {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()) < 0) {
    return errno_code(errno);
  }
  auto first = detail::io_handle::own(ends[0], detail::descriptor_kind::socket);
  auto second = detail::io_handle::own(ends[1], detail::descriptor_kind::socket);
  if (!first || !second) return errno_code(ENOMEM);
  return std::pair(unix_stream(*std::move(first)), unix_stream(*std::move(second)));
}

result<unix_stream> unix_stream::adopt(int fd) noexcept {
  auto socket = detail::adopt_socket(fd, {AF_UNIX}, SOCK_STREAM, detail::socket_role::connection);
  if (!socket) return socket.error();
  return unix_stream(*std::move(socket));
}

result<unix_credentials> unix_stream::peer_credentials() const noexcept {
  const detail::descriptor_pin pin = handle().pin();
  if (!pin) return errc::closed;
  ucred peer{};
  socklen_t size = sizeof peer;
  if (::getsockopt(pin.fd(), SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0) return errno_code(errno);
  return unix_credentials{.process = peer.pid, .user = peer.uid, .group = peer.gid};
}

result<unix_listener> unix_listener::bind(std::string_view name,
                                          unix_listen_options options) noexcept {
  const result<unix_address> local = unix_address::parse(name);
  if (!local) return local.error();
  auto socket = detail::open_socket(AF_UNIX, SOCK_STREAM);
  if (!socket) return socket.error();
  if (options.replace_stale) remove_if_stale(*local);
  if (::bind(socket->fd(), local->data(), local->size()) < 0 ||
      ::listen(socket->fd(), options.backlog) < 0) {
    return errno_code(errno);
  }
  return unix_listener(*std::move(socket));
}

result<unix_listener> unix_listener::adopt(int fd) noexcept {
  auto socket = detail::adopt_socket(fd, {AF_UNIX}, SOCK_STREAM, detail::socket_role::listener);
  if (!socket) return socket.error();
  return unix_listener(*std::move(socket));
}

}  // namespace forkline
