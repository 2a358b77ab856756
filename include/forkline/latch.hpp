// A counter that tasks can wait on until it reaches zero.
#pragma once

#include <forkline/event.hpp>

#include <atomic>
#include <cstddef>

namespace forkline {

/// A counter that goes down to zero and cannot be reset. A task or thread that finds it at zero
/// sees everything that was written before each call to count_down().
///
/// A latch is not tied to a thread or a runtime. Any thread may call the members that do not wait.
class latch {
public:
  constexpr explicit latch(std::size_t count) noexcept
      : reached_zero_(count == 0), remaining_(count) {}
  latch(const latch&) = delete;
  latch& operator=(const latch&) = delete;
  /// Aborts the process if a task is waiting. A task that was woken may destroy the latch at once.
  ~latch();

  /// Subtracts `count`, and wakes the waiting tasks if the counter reaches zero. If `count` is more
  /// than remaining(), it throws `usage_error` and changes nothing.
  void count_down(std::size_t count = 1);
  [[nodiscard]] std::size_t remaining() const noexcept;

  /// Waits until the counter is zero. The wait borrows the latch, and can be cancelled at any time.
  detail::event_wait wait() noexcept { return {reached_zero_, "a latch"}; }

private:
  event reached_zero_;
  std::atomic<std::size_t> remaining_;
};

}  // namespace forkline
