// Waiting on descriptors that another library owns.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

namespace forkline {
namespace detail {

class [[nodiscard]] readiness_operation final : public io_awaitable<readiness_operation, result<>> {
public:
  readiness_operation(int fd, io_action action) noexcept
      : io_awaitable({}, {.action = action}), fd_(fd) {}

private:
  std::int64_t prepare() noexcept override;

  int fd_;
  io_handle borrowed_;
};

}  // namespace detail

/// Waits until poll() would report that `fd` is readable, at its end or in error. It borrows `fd`,
/// which must stay open until the await ends, and changes none of its flags. Any number of tasks
/// may wait on one descriptor. Cancellation ends the wait at once. Each wait registers the
/// descriptor anew, so use `async_fd` for one that is awaited often.
inline detail::readiness_operation wait_readable(int fd) noexcept {
  return {fd, detail::io_action::wait_readable};
}

/// Like wait_readable(), but waits for room to write.
inline detail::readiness_operation wait_writable(int fd) noexcept {
  return {fd, detail::io_action::wait_writable};
}

}  // namespace forkline
