#include "io/backend/kernel.hpp"
#include "io/core/descriptor.hpp"
#include "io/core/path_system.hpp"

#include <forkline/io/unix_socket.hpp>
#include <forkline/propagate.hpp>

#include <sys/un.h>

#include <cstddef>

namespace forkline {
namespace {

using detail::current_io_system;
using detail::errno_code;
using detail::io_system;

class unix_address {
public:
  static result<unix_address> parse(std::string_view name) noexcept {
    if (name.empty() || detail::has_zero_byte(name)) return errno_code(EINVAL);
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
  /// The path is empty for an abstract name.
  [[nodiscard]] const char* path() const noexcept { return storage_.sun_path; }

private:
  sockaddr_un storage_{};
  socklen_t size_ = 0;
};

}  // namespace

task<result<unix_stream>> unix_stream::connect(std::string name) {
  const result<unix_address> peer = unix_address::parse(name);
  if (!peer) co_return peer.error();
  co_return co_await or_end(detail::connect_operation<unix_stream, unix_address>(*peer));
}

result<std::pair<unix_stream, unix_stream>> unix_stream::pair() noexcept {
  result<detail::handle_pair> ends = current_io_system().open_socket_pair();
  if (!ends) return ends.error();
  return std::pair(unix_stream(std::move(ends->first)), unix_stream(std::move(ends->second)));
}

result<unix_stream> unix_stream::adopt(int fd) noexcept {
  return detail::make_io_object<unix_stream>(
      current_io_system().adopt_socket(fd, AF_UNIX, SOCK_STREAM, detail::socket_role::connection));
}

result<unix_credentials> unix_stream::peer_credentials() const noexcept {
  ucred peer{};
  const result<> status = call_pinned(handle().share(), &io_system::get_option, SOL_SOCKET,
                                      SO_PEERCRED, {&peer, sizeof peer});
  if (!status) return status.error();
  return unix_credentials{.process = peer.pid, .user = peer.uid, .group = peer.gid};
}

result<unix_listener> unix_listener::bind(std::string_view name,
                                          unix_listen_options options) noexcept {
  const result<unix_address> local = unix_address::parse(name);
  if (!local) return local.error();
  io_system& system = current_io_system();
  auto socket = system.open_socket(AF_UNIX, SOCK_STREAM);
  if (!socket) return socket.error();
  const const_buffer bytes(local->data(), local->size());
  if (options.replace_stale) system.paths().remove_stale_socket(local->path(), bytes);
  result<> status = system.bind(socket->fd(), bytes);
  if (status) status = system.listen(socket->fd(), options.backlog);
  if (!status) return status.error();
  return unix_listener(*std::move(socket));
}

result<unix_listener> unix_listener::adopt(int fd) noexcept {
  return detail::make_io_object<unix_listener>(
      current_io_system().adopt_socket(fd, AF_UNIX, SOCK_STREAM, detail::socket_role::listener));
}

}  // namespace forkline
