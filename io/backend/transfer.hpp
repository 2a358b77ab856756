// How the kernel carries out one io_request with a direct system call.
//
// These functions are inline so that io_system::perform() reaches the call without another jump.
#pragma once

#include "io/core/io_system.hpp"

#include <poll.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <csignal>
#include <span>

namespace forkline::detail {

/// The most buffers in one vectored write. They take 2 KiB of stack. Any others are left for the
/// next write.
inline constexpr std::size_t max_parts = 128;

inline constexpr int send_flags = MSG_DONTWAIT | MSG_NOSIGNAL;

/// Discards the SIGPIPE that this thread raises, for calls that have no MSG_NOSIGNAL.
class sigpipe_guard {
public:
  sigpipe_guard() noexcept {
    sigemptyset(&sigpipe_);
    sigaddset(&sigpipe_, SIGPIPE);
    sigset_t before;
    ::pthread_sigmask(SIG_BLOCK, &sigpipe_, &before);
    was_blocked_ = sigismember(&before, SIGPIPE) == 1;
  }
  sigpipe_guard(const sigpipe_guard&) = delete;
  sigpipe_guard& operator=(const sigpipe_guard&) = delete;

  ~sigpipe_guard() {
    if (was_blocked_) return;
    // A signal may be pending without EPIPE: a call that moved some bytes first returns their
    // count.
    const timespec at_once{};
    ::sigtimedwait(&sigpipe_, nullptr, &at_once);
    ::pthread_sigmask(SIG_UNBLOCK, &sigpipe_, nullptr);
  }

private:
  sigset_t sigpipe_;
  bool was_blocked_;
};

inline std::int64_t outcome_of(std::int64_t returned) noexcept {
  return returned < 0 ? -errno : returned;
}

inline std::span<const const_buffer> parts_of(const io_request& request) noexcept {
  return {static_cast<const const_buffer*>(request.data), request.size};
}

/// Returns the first bytes of a write_vector request, or an empty buffer if it has none.
inline const_buffer first_part(const io_request& request) noexcept {
  auto skip = static_cast<std::size_t>(request.offset);
  for (const const_buffer& whole : parts_of(request)) {
    const const_buffer part = whole.after(std::exchange(skip, 0));
    if (!part.empty()) return part;
  }
  return {request.data, 0};
}

inline bool is_socket(descriptor_kind kind) noexcept {
  return kind == descriptor_kind::tcp || kind == descriptor_kind::socket;
}

inline bool may_block(descriptor_kind kind) noexcept {
  return kind == descriptor_kind::blocking || kind == descriptor_kind::borrowed;
}

inline std::int64_t check_ready(int fd, short events) noexcept {
  pollfd probe{.fd = fd, .events = events, .revents = 0};
  const int ready = ::poll(&probe, 1, 0);
  if (ready <= 0) return ready == 0 ? -EAGAIN : -errno;
  return (probe.revents & POLLNVAL) != 0 ? -EBADF : 0;
}

inline std::int64_t read_some(int fd, descriptor_kind kind, const io_request& request) noexcept {
  void* const into = const_cast<void*>(request.data);
  if (request.size == 0) return 0;
  if (is_socket(kind)) return outcome_of(::recv(fd, into, request.size, MSG_DONTWAIT));
  if (may_block(kind)) {
    if (const std::int64_t ready = check_ready(fd, POLLIN); ready < 0) return ready;
  }
  if (request.offset == io_request::current_position) {
    return outcome_of(::read(fd, into, request.size));
  }
  return outcome_of(::pread(fd, into, request.size, request.offset));
}

inline std::int64_t write_some(int fd, descriptor_kind kind, const_buffer bytes,
                               std::int64_t offset) noexcept {
  std::size_t size = bytes.size();
  if (size == 0) return 0;
  if (is_socket(kind)) return outcome_of(::send(fd, bytes.data(), size, send_flags));
  if (may_block(kind)) {
    if (const std::int64_t ready = check_ready(fd, POLLOUT); ready < 0) return ready;
    size = std::min<std::size_t>(size, PIPE_BUF);  // POLLOUT promises only this much room.
  }
  if (offset != io_request::current_position) {
    return outcome_of(::pwrite(fd, bytes.data(), size, offset));
  }
  const sigpipe_guard guard;
  return outcome_of(::write(fd, bytes.data(), size));
}

inline std::int64_t write_parts(int fd, descriptor_kind kind, const io_request& request) noexcept {
  if (may_block(kind)) {
    return write_some(fd, kind, first_part(request), io_request::current_position);
  }
  std::array<iovec, max_parts> vectors;
  std::size_t count = 0;
  auto skip = static_cast<std::size_t>(request.offset);
  for (const const_buffer& whole : parts_of(request)) {
    const const_buffer part = whole.after(std::exchange(skip, 0));
    if (part.empty()) continue;
    vectors[count] = {const_cast<void*>(static_cast<const void*>(part.data())), part.size()};
    if (++count == max_parts) break;
  }
  if (count == 0) return 0;
  if (is_socket(kind)) {
    msghdr message{};
    message.msg_iov = vectors.data();
    message.msg_iovlen = count;
    return outcome_of(::sendmsg(fd, &message, send_flags));
  }
  const sigpipe_guard guard;
  return outcome_of(::writev(fd, vectors.data(), static_cast<int>(count)));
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

inline std::int64_t perform_request(int fd, descriptor_kind kind,
                                    const io_request& request) noexcept {
  auto* const message = static_cast<msghdr*>(const_cast<void*>(request.data));
  switch (request.action) {
    case io_action::read:
      return read_some(fd, kind, request);
    case io_action::write:
      return write_some(fd, kind, {request.data, request.size}, request.offset);
    case io_action::write_vector:
      return write_parts(fd, kind, request);
    case io_action::receive_message:
      return outcome_of(::recvmsg(fd, message, request.flags | MSG_DONTWAIT | MSG_CMSG_CLOEXEC));
    case io_action::send_message:
      return outcome_of(::sendmsg(fd, message, request.flags | send_flags));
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
