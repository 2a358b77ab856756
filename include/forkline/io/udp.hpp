// UDP sockets.
#pragma once

#include <forkline/io/address.hpp>
#include <forkline/io/buffer.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>

namespace forkline {

/// What udp_socket::recv() stored.
struct datagram {
  std::size_t size = 0;  ///< It may be 0, because a datagram can be empty.
  address sender;
  bool is_truncated = false;  ///< The datagram was longer than the buffer. The rest is lost.
};

namespace detail {

class [[nodiscard]] send_datagram_operation final
    : public io_awaitable<send_datagram_operation, result<>> {
public:
  send_datagram_operation(descriptor_ref on, const_buffer bytes,
                          const std::optional<address>& peer) noexcept;

private:
  std::int64_t prepare() noexcept override;

  iovec bytes_;
  std::optional<address> peer_;
  msghdr message_{};
};

class [[nodiscard]] receive_datagram_operation final
    : public io_awaitable<receive_datagram_operation, result<datagram>> {
public:
  receive_datagram_operation(descriptor_ref on, mutable_buffer room) noexcept;

private:
  friend io_awaitable;

  std::int64_t prepare() noexcept override;
  result<datagram> finish() const;

  iovec room_;
  sockaddr_in6 sender_{};
  msghdr message_{};
};

}  // namespace detail

struct udp_options {
  /// Lets several sockets share the port; the kernel spreads senders over them.
  bool reuse_port = false;
  /// If true, a socket on [::] receives nothing from IPv4 senders.
  bool v6_only = false;
};

/// Any number of tasks may send and receive at once, and any thread may call the members that are
/// not awaited. Buffers are borrowed until the await ends. Closing and ownership are described in
/// detail/core/handle.hpp.
class udp_socket : public detail::io_object {
public:
  /// Makes a closed socket, which can be assigned to later.
  udp_socket() = default;
  /// For forkline; not for users.
  explicit udp_socket(detail::io_handle handle) noexcept : io_object(std::move(handle)) {}

  /// Binds a new socket, and needs no runtime for that. Port 0 picks a free port, so a client binds
  /// "0.0.0.0:0" or "[::]:0".
  static result<udp_socket> bind(address local, udp_options options = {}) noexcept;
  static result<udp_socket> bind(std::string_view numeric_address, udp_options options = {});

  /// Takes over a UDP socket, and makes it non-blocking and close-on-exec. On failure the caller
  /// still owns `fd`.
  static result<udp_socket> adopt(int fd) noexcept;

  /// Sets the peer that send() sends to. The socket then receives from nobody else. If the peer's
  /// port is closed, a later send or receive fails with ECONNREFUSED, and the socket stays usable.
  result<> connect(address peer) noexcept;

  /// Sends one datagram. It is sent whole or not at all, even if the call is cancelled. A datagram
  /// that is too long gives EMSGSIZE.
  detail::send_datagram_operation send_to(const_buffer bytes, address peer) noexcept {
    return {handle().share(), bytes, peer};
  }
  /// Like send_to(), but sends to the peer that connect() has set.
  detail::send_datagram_operation send(const_buffer bytes) noexcept {
    return {handle().share(), bytes, std::nullopt};
  }

  /// Waits for one datagram. If it is cancelled, it either delivers one or takes none.
  detail::receive_datagram_operation recv(mutable_buffer room) noexcept {
    return {handle().share(), room};
  }

  result<address> local_address() const noexcept;
  result<address> peer_address() const noexcept;

  /// Allows sending to a broadcast address.
  result<> set_broadcast(bool enabled) noexcept;

  using io_object::get_option;
  using io_object::set_option;
  using io_object::set_receive_buffer_size;
  using io_object::set_send_buffer_size;
};

}  // namespace forkline
