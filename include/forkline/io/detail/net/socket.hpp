// What stream sockets and their listeners share, whatever the address family.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>

#include <sys/socket.h>

#include <cstdint>
#include <utility>

namespace forkline::detail {

/// A new socket, non-blocking and close-on-exec. TCP starts with TCP_NODELAY.
result<io_handle> open_socket(int family, int type) noexcept;

/// Any thread may call the members that this adds.
class socket_stream : public byte_stream {
public:
  /// The peer reads the end of the stream after the bytes already written. Reading goes on.
  result<> shutdown_write() noexcept;

  using io_object::get_option;
  using io_object::set_option;
  using io_object::set_receive_buffer_size;
  using io_object::set_send_buffer_size;

protected:
  using byte_stream::byte_stream;
};

/// The connection that an accept on `listener` gave.
result<io_handle> own_accepted(const descriptor_ref& listener, int fd) noexcept;

/// Stream is constructible from an io_handle.
template <class Stream>
class [[nodiscard]] accept_operation final
    : public io_awaitable<accept_operation<Stream>, result<Stream>, backoff_operation> {
  using base = io_awaitable<accept_operation, result<Stream>, backoff_operation>;

public:
  explicit accept_operation(descriptor_ref listener) noexcept
      : base(std::move(listener), {.action = io_action::accept}) {}

private:
  friend base;

  result<Stream> finish() {
    if (const std::error_code error = this->failure()) return error;
    return detail::make_io_object<Stream>(
        own_accepted(this->target, static_cast<int>(this->outcome)));
  }
};

template <class Stream>
class listener : public io_object {
public:
  /// The next connection. Several tasks may accept at once. Cancelled, it delivers its connection
  /// or takes none. Out of descriptors or memory, it reports the error and paces later calls, so a
  /// retry loop cannot spin.
  accept_operation<Stream> accept() noexcept { return accept_operation<Stream>(handle().share()); }

  using io_object::get_option;
  using io_object::set_option;

protected:
  using io_object::io_object;
};

/// Opens a stream socket and connects it. Address has data(), a `const sockaddr*`, and size().
template <class Stream, class Address>
class [[nodiscard]] connect_operation final
    : public io_awaitable<connect_operation<Stream, Address>, result<Stream>, backoff_operation> {
  using base = io_awaitable<connect_operation, result<Stream>, backoff_operation>;

public:
  explicit connect_operation(const Address& peer) noexcept
      : base({}, {.action = io_action::connect}), peer_(peer) {}

private:
  friend base;

  std::int64_t prepare() noexcept override {
    result<io_handle> opened = open_socket(peer_.data()->sa_family, SOCK_STREAM);
    if (!opened) return -opened.error().value();
    socket_ = *std::move(opened);
    this->target = socket_.share();
    this->request.data = peer_.data();
    this->request.size = peer_.size();
    return 0;
  }

  result<Stream> finish() {
    io_handle socket = std::move(socket_);
    if (const std::error_code error = this->failure()) return error;
    return Stream(std::move(socket));
  }

  Address peer_;
  io_handle socket_;
};

}  // namespace forkline::detail
