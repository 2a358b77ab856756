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
#include <span>
#include <string_view>
#include <utility>

namespace forkline {

/// What udp_socket::recv() or recv_many() stored.
struct datagram {
  std::size_t size = 0;  ///< It may be 0, because a datagram can be empty.
  address sender;        ///< An IPv4 sender has an IPv4 address, even on a socket bound to [::].
  bool is_truncated = false;  ///< The datagram was longer than the buffer. The rest is lost.
};

namespace detail {

/// A const_buffer that is kept for later, and so must not view a temporary container.
struct kept_buffer : const_buffer {
  using const_buffer::const_buffer;
  constexpr kept_buffer(const_buffer bytes) noexcept : const_buffer(bytes) {}

  // clang-format off
  template <owned_bytes Bytes>
  kept_buffer(Bytes&&) = delete;  // A datagram only borrows its bytes: keep them in a variable.
  // clang-format on
};

}  // namespace detail

/// One of the datagrams that udp_socket::send_many() sends.
struct outgoing_datagram {
  /// A const_buffer, except that a temporary string or vector does not convert to it.
  detail::kept_buffer bytes;
  /// If this is empty, the datagram goes to the peer that connect() has set.
  std::optional<address> peer = std::nullopt;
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

// The next two build the kernel's headers on the stack for each attempt, so they allocate nothing
// and stay small. This relies on the driver only ever reporting readiness for their actions.

class [[nodiscard]] send_datagrams_operation final
    : public io_awaitable<send_datagrams_operation, result<std::size_t>> {
public:
  send_datagrams_operation(descriptor_ref on, std::span<const outgoing_datagram> all) noexcept;

private:
  friend io_awaitable;

  std::int64_t attempt() noexcept override;
  std::int64_t attempt_batch(std::span<const outgoing_datagram> batch) noexcept;
  result<std::size_t> finish() const;

  std::span<const outgoing_datagram> batch_;
};

class [[nodiscard]] receive_datagrams_operation final
    : public io_awaitable<receive_datagrams_operation, result<std::size_t>> {
public:
  receive_datagrams_operation(descriptor_ref on, std::span<const mutable_buffer> rooms,
                              std::span<datagram> received) noexcept;

private:
  friend io_awaitable;

  std::int64_t attempt() noexcept override;
  result<std::size_t> finish() const;

  std::span<const mutable_buffer> rooms_;
  std::span<datagram> received_;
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
  /// The most datagrams that one send_many() or recv_many() handles.
  static constexpr std::size_t max_batch = 64;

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

  /// Waits for room for the first datagram, and sends as many as fit, in order, up to `max_batch`.
  /// Yields how many it sent, which is 0 only if the span is empty. It stops before a datagram that
  /// cannot be sent, so an error always concerns the first one, and means that none was sent. If it
  /// is cancelled, it either yields its count or sends none. It borrows the span and the bytes.
  detail::send_datagrams_operation send_many(
      std::span<const outgoing_datagram> datagrams) noexcept {
    return {handle().share(), datagrams};
  }

  /// Waits for one datagram, and also takes those that are queued behind it, up to `max_batch` and
  /// the size of the shorter span. The bytes of each go into `rooms[i]`, and its description into
  /// `received[i]`. Yields how many it stored, which is 0 only if a span is empty. An error that
  /// follows some datagrams is left for the next call. If it is cancelled, it either yields its
  /// count or takes none. It borrows both spans and the rooms.
  detail::receive_datagrams_operation recv_many(std::span<const mutable_buffer> rooms,
                                                std::span<datagram> received) noexcept {
    return {handle().share(), rooms, received};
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
