// A descriptor that another library owns, and that tasks wait for again and again.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

#include <utility>

namespace forkline {

/// It tells when the library's next call will not have to wait, and never reads, writes or closes
/// the descriptor or changes its flags. Any number of tasks may wait at once, in both directions.
///
/// The first wait that has to sleep registers a duplicate of the descriptor, which lasts until this
/// object is closed or destroyed. Do that before the library closes the descriptor: until then the
/// duplicate keeps the connection open. As any I/O object does, it belongs to the runtime that
/// first awaits it.
class async_fd {
public:
  /// Makes a closed object, which can be assigned to later.
  async_fd() = default;

  /// Borrows `fd`, and needs no runtime for that. Fails with EBADF if `fd` is not open.
  static result<async_fd> borrow(int fd) noexcept;

  /// Waits until poll() would report that the descriptor is readable, at its end or in error. It
  /// completes at once for as long as that holds, so the library need not read everything. It does
  /// not borrow this object. Cancellation ends it at once.
  detail::status_operation wait_readable() const noexcept {
    return {handle_.share(), {.action = detail::io_action::wait_readable}};
  }

  /// Like wait_readable(), but waits for room to write.
  detail::status_operation wait_writable() const noexcept {
    return {handle_.share(), {.action = detail::io_action::wait_writable}};
  }

  /// Ends the waits with errc::closed, and leaves the descriptor open. forkline does not use the
  /// descriptor once this has returned. Any thread may call this and the two members below.
  void close() noexcept { handle_.close(); }
  [[nodiscard]] bool is_open() const noexcept { return native_handle() >= 0; }
  /// Returns the descriptor, or -1 once this object is closed.
  [[nodiscard]] int native_handle() const noexcept { return handle_.fd(); }

private:
  explicit async_fd(detail::io_handle handle) noexcept : handle_(std::move(handle)) {}

  detail::io_handle handle_;
};

}  // namespace forkline
