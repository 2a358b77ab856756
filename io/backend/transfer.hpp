// How the kernel carries out one io_request with a direct system call.
//
// These functions are inline so that io_system::perform() reaches the call without another jump.
#pragma once

#include <forkline/detail/base/sigpipe_guard.hpp>

#include "io/core/io_system.hpp"

#include <poll.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <span>
#include <utility>

namespace forkline::detail {

/// The most buffers in one vectored write. They take 2 KiB of stack. Any others are left for the
/// next write.
inline constexpr std::size_t max_parts = 128;

inline constexpr int send_flags = MSG_DONTWAIT | MSG_NOSIGNAL;

inline std::int64_t outcome_of(std::int64_t returned) noexcept {
  return returned < 0 ? -errno : returned;
}

/// The buffers of a read, write or write_vector request, as the kernel takes them.
class io_vectors {
public:
  /// It leaves out empty buffers, and what lies beyond `most_bytes`.
  explicit io_vectors(const io_request& request, std::size_t most_bytes = SIZE_MAX) noexcept {
    if (request.action != io_action::write_vector) {
      add({request.data, request.size}, most_bytes);
      position = request.offset;
      return;
    }
    auto skip = static_cast<std::size_t>(request.offset);
    for (const const_buffer& whole :
         std::span(static_cast<const const_buffer*>(request.data), request.size)) {
      add(whole.after(std::exchange(skip, 0)), most_bytes);
      if (std::cmp_equal(count, max_parts)) break;
    }
  }

  std::array<iovec, max_parts> parts;
  int count = 0;
  off_t position = io_request::current_position;

private:
  void add(const_buffer part, std::size_t& bytes_left) noexcept {
    const std::size_t size = std::min(part.size(), bytes_left);
    if (size == 0) return;
    parts[count++] = {const_cast<std::byte*>(part.data()), size};
    bytes_left -= size;
  }
};

[[nodiscard]] inline bool is_transfer(const io_request& request) noexcept {
  return request.action == io_action::read || request.action == io_action::write ||
         request.action == io_action::write_vector;
}

/// Reads or writes at most `most_bytes`, on a descriptor that is not a socket. `flags` are those of
/// preadv2().
inline std::int64_t transfer_bytes(int fd, const io_request& request, int flags = 0,
                                   std::size_t most_bytes = SIZE_MAX) noexcept {
  const io_vectors all(request, most_bytes);
  if (all.count == 0) return 0;
  const iovec* const parts = all.parts.data();
  // A seccomp filter may forbid the newer calls, so they are used only for their flags.
  const auto call = [&](auto with_flags, auto at_offset, auto at_position) {
    if (flags != 0) return outcome_of(with_flags(fd, parts, all.count, all.position, flags));
    return outcome_of(all.position == io_request::current_position
                          ? at_position(fd, parts, all.count)
                          : at_offset(fd, parts, all.count, all.position));
  };
  if (!request.is_output()) return call(::preadv2, ::preadv, ::readv);
  const sigpipe_guard guard;
  return call(::pwritev2, ::pwritev, ::writev);
}

inline std::int64_t check_ready(int fd, short events) noexcept {
  pollfd probe{.fd = fd, .events = events, .revents = 0};
  const int ready = ::poll(&probe, 1, 0);
  if (ready <= 0) return ready == 0 ? -EAGAIN : -errno;
  return (probe.revents & POLLNVAL) != 0 ? -EBADF : 0;
}

inline std::int64_t transfer_on_socket(int fd, const io_request& request) noexcept {
  if (request.action == io_action::write_vector) {
    io_vectors all(request);
    msghdr message{};
    message.msg_iov = all.parts.data();
    message.msg_iovlen = all.count;
    return all.count == 0 ? 0 : outcome_of(::sendmsg(fd, &message, send_flags));
  }
  if (request.size == 0) return 0;
  if (request.offset != io_request::current_position) return -ESPIPE;
  if (request.is_output()) return outcome_of(::send(fd, request.data, request.size, send_flags));
  return outcome_of(::recv(fd, const_cast<void*>(request.data), request.size, MSG_DONTWAIT));
}

// These two avoid recvmsg() and sendmsg(), which first copy the header and its list of buffers.

inline std::int64_t receive_one(int fd, msghdr& message) noexcept {
  const iovec& room = *message.msg_iov;
  const ssize_t size = ::recvfrom(fd, room.iov_base, room.iov_len, MSG_DONTWAIT | MSG_TRUNC,
                                  static_cast<sockaddr*>(message.msg_name), &message.msg_namelen);
  if (std::cmp_less_equal(size, room.iov_len)) return outcome_of(size);
  message.msg_flags = MSG_TRUNC;
  return static_cast<std::int64_t>(room.iov_len);
}

inline std::int64_t send_one(int fd, const msghdr& message) noexcept {
  const iovec& bytes = *message.msg_iov;
  return outcome_of(::sendto(fd, bytes.iov_base, bytes.iov_len, send_flags,
                             static_cast<const sockaddr*>(message.msg_name), message.msg_namelen));
}

/// Starts a connection. Calling connect() again tells whether the first call has finished.
inline std::int64_t connect_step(int fd, const io_request& request) noexcept {
  const auto* const peer = static_cast<const sockaddr*>(request.data);
  if (::connect(fd, peer, static_cast<socklen_t>(request.size)) == 0) return 0;
  switch (errno) {
    case EISCONN:
      return 0;
    case EINPROGRESS:
    case EALREADY:
      return -EAGAIN;
    case EAGAIN:
      return outcome_backlog_full;
    default:
      return -errno;
  }
}

/// Makes the call, whether or not it may block.
inline std::int64_t perform_request(int fd, descriptor_kind kind,
                                    const io_request& request) noexcept {
  auto* const message = static_cast<msghdr*>(const_cast<void*>(request.data));
  auto* const messages = static_cast<mmsghdr*>(const_cast<void*>(request.data));
  switch (request.action) {
    case io_action::read:
    case io_action::write:
    case io_action::write_vector:
      return is_socket(kind) ? transfer_on_socket(fd, request) : transfer_bytes(fd, request);
    case io_action::receive_message:
      return receive_one(fd, *message);
    case io_action::send_message:
      return send_one(fd, *message);
    case io_action::receive_messages:
      return outcome_of(::recvmmsg(fd, messages, request.size, MSG_DONTWAIT, nullptr));
    case io_action::send_messages:
      return outcome_of(::sendmmsg(fd, messages, request.size, send_flags));
    case io_action::accept:
      return outcome_of(::accept4(fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    case io_action::connect:
      return connect_step(fd, request);
    case io_action::wait_readable:
      return check_ready(fd, POLLIN);
    case io_action::wait_writable:
      return check_ready(fd, POLLOUT);
    case io_action::sync:
      return outcome_of(request.flags != 0 ? ::fdatasync(fd) : ::fsync(fd));
  }
  return -EINVAL;
}

}  // namespace forkline::detail
