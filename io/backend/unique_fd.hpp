// Ownership of a plain descriptor that no task waits on, and helpers for such descriptors.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

namespace forkline::detail {

/// Returns a close-on-exec duplicate, or -1. It is never 0, 1 or 2, even if those are closed.
[[nodiscard]] inline int duplicate_above_standard(int fd) noexcept {
  return ::fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

class unique_fd {
public:
  /// A negative number makes it empty.
  explicit unique_fd(int fd = -1) noexcept : fd_(fd) {}
  /// Takes the result of the call named `source`, and throws std::system_error if that failed.
  unique_fd(int fd, const char* source) : fd_(fd) {
    if (fd < 0) throw std::system_error(errno, std::system_category(), source);
  }
  unique_fd(unique_fd&& other) noexcept : fd_(other.release()) {}
  unique_fd& operator=(unique_fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~unique_fd() {
    if (fd_ >= 0) ::close(fd_);
  }

  explicit operator bool() const noexcept { return fd_ >= 0; }
  [[nodiscard]] int get() const noexcept { return fd_; }
  [[nodiscard]] int release() noexcept { return std::exchange(fd_, -1); }

private:
  int fd_;
};

/// Returns false, and sets errno, on failure.
[[nodiscard]] inline bool make_nonblocking(int fd) noexcept {
  const int flags = ::fcntl(fd, F_GETFL);
  return flags >= 0 && ::fcntl(fd, F_SETFL, flags | O_NONBLOCK) == 0;
}

}  // namespace forkline::detail
