// Unix stream sockets and their listeners.
//
// A socket's name is a path of at most 107 bytes. It may instead be "@" followed by a name in
// Linux's abstract namespace, which leaves no file. A longer name gives ENAMETOOLONG. An empty
// name, or one with a zero byte, gives EINVAL.
#pragma once

#include <forkline/io/detail/net/socket.hpp>
#include <forkline/task.hpp>

#include <sys/types.h>

#include <string>
#include <string_view>
#include <utility>

namespace forkline {

/// Who the peer was when it connected or began to listen.
struct unix_credentials {
  pid_t process;
  uid_t user;
  gid_t group;
};

/// A connection over a Unix socket. Reading and writing are described in
/// detail/core/byte_stream.hpp, and closing and ownership in detail/core/handle.hpp. Any thread may
/// call the members that are not awaited.
class unix_stream : public detail::socket_stream {
public:
  /// Makes a closed socket, which can be assigned to later.
  unix_stream() = default;
  /// For forkline; not for users.
  explicit unix_stream(detail::io_handle handle) noexcept : socket_stream(std::move(handle)) {}

  /// Connects, and waits while the listener's backlog is full. If it is cancelled, it either
  /// delivers the connection or closes its socket.
  static task<result<unix_stream>> connect(std::string name);

  /// Returns two streams that are connected to each other.
  static result<std::pair<unix_stream, unix_stream>> pair() noexcept;

  /// Takes over a Unix stream socket, and makes it non-blocking and close-on-exec. On failure the
  /// caller still owns `fd`.
  static result<unix_stream> adopt(int fd) noexcept;

  result<unix_credentials> peer_credentials() const noexcept;
};

struct unix_listen_options {
  /// How many connections the kernel holds until they are accepted. It caps this at somaxconn.
  int backlog = 4096;
  /// If true, bind() first removes a socket file that nobody listens on, such as an earlier run
  /// leaves behind. It connects to the socket to find that out. It never removes any other kind of
  /// file.
  bool replace_stale = false;
};

/// A listening socket. Binding needs no runtime, and closing leaves the socket's file in place.
/// accept() is described in detail/net/socket.hpp. Any thread may call the other members.
class unix_listener : public detail::listener<unix_stream> {
public:
  /// Makes a closed socket, which can be assigned to later.
  unix_listener() = default;
  /// For forkline; not for users.
  explicit unix_listener(detail::io_handle handle) noexcept : listener(std::move(handle)) {}

  static result<unix_listener> bind(std::string_view name,
                                    unix_listen_options options = {}) noexcept;

  /// Takes over a Unix stream socket that is listening, and makes it non-blocking and
  /// close-on-exec. On failure the caller still owns `fd`.
  static result<unix_listener> adopt(int fd) noexcept;
};

}  // namespace forkline
