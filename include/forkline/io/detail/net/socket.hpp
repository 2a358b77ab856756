// What stream sockets and their listeners share, whatever the address family.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>

#include <sys/socket.h>

#include <cstdint>
#include <utility>

namespace forkline::detail {

/// Calls io_system::open_socket() on the current system.
result<io_handle> open_socket(int family, int type) noexcept;

/// Any thread may call the members that this adds.
class socket_stream : public byte_stream {
public:
  /// Shuts down the writing half. The peer reads the bytes already written, and then the end of the
  /// stream. This side can still read.
  result<> shutdown_write() noexcept;

  using io_object::get_option;
  using io_object::set_option;
  using io_object::set_receive_buffer_size;
  using io_object::set_send_buffer_size;

protected:
  using byte_stream::byte_stream;
};

/// Takes ownership of the connection that an accept on `listener` returned.
result<io_handle> own_accepted(const descriptor_ref& listener, int fd) noexcept;

/// Stream must be constructible from an io_handle.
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
  /// Waits for the next connection. Several tasks may accept at once. If it is cancelled, it either
  /// delivers its connection or takes none. If descriptors or memory have run out, it reports the
  /// error and delays later calls, so a retry loop cannot spin.
  accept_operation<Stream> accept() noexcept { return accept_operation<Stream>(handle().share()); }

  using io_object::get_option;
  using io_object::set_option;

protected:
  using io_object::io_object;
};

/// Opens a stream socket and connects it. Address must have size(), and a data() that returns a
/// `const sockaddr*`.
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
