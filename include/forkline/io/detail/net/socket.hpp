// What stream sockets and their listeners share, whatever the address family.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>
#include <forkline/io/detail/core/handle.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <cstdint>
#include <initializer_list>
#include <utility>

namespace forkline::detail {

/// A new socket, non-blocking and close-on-exec. TCP starts with TCP_NODELAY.
result<io_handle> open_socket(int family, int type) noexcept;

enum class socket_role : std::uint8_t { connection, listener };

/// io_handle::adopt(), after checking that `fd` is a socket of the kind expected.
result<io_handle> adopt_socket(int fd, std::initializer_list<int> families, int type,
                               socket_role role) noexcept;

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
  socket_stream() = default;
  socket_stream(socket_stream&&) noexcept = default;
  socket_stream& operator=(socket_stream&&) noexcept = default;
  ~socket_stream() = default;
};

/// The connection that an accept on `listener` gave.
result<io_handle> own_accepted(const descriptor_ref& listener, int fd) noexcept;

/// Stream is constructible from an io_handle.
template <class Stream>
class [[nodiscard]] accept_operation final
    : public io_leaf<accept_operation<Stream>, result<Stream>, paced_operation> {
  using base = io_leaf<accept_operation, result<Stream>, paced_operation>;

public:
  explicit accept_operation(descriptor_ref listener) noexcept
      : base(std::move(listener), {.action = io_action::accept}) {}

private:
  friend base;

  result<Stream> finish() {
    if (!this->status()) return this->failure();
    result<io_handle> accepted = own_accepted(this->target, static_cast<int>(this->outcome));
    if (!accepted) return accepted.error();
    return Stream(*std::move(accepted));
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
  listener() = default;
  listener(listener&&) noexcept = default;
  listener& operator=(listener&&) noexcept = default;
  ~listener() = default;
};

/// Opens a stream socket and connects it. Address has data(), a `const sockaddr*`, and size().
template <class Stream, class Address>
class [[nodiscard]] connect_operation final
    : public io_leaf<connect_operation<Stream, Address>, result<Stream>, paced_operation> {
  using base = io_leaf<connect_operation, result<Stream>, paced_operation>;

public:
  connect_operation(const Address& peer, int type) noexcept
      : base({}, {.action = io_action::connect, .flags = type}), peer_(peer) {}

private:
  friend base;

  std::int64_t prepare() noexcept override {
    result<io_handle> opened = open_socket(peer_.data()->sa_family, this->request.flags);
    if (!opened) return -opened.error().value();
    socket_ = *std::move(opened);
    this->target = socket_.share();
    this->request.data = peer_.data();
    this->request.size = peer_.size();
    return 0;
  }

  result<Stream> finish() {
    io_handle socket = std::move(socket_);
    if (!this->status()) return this->failure();
    return Stream(std::move(socket));
  }

  Address peer_;
  io_handle socket_;
};

}  // namespace forkline::detail
