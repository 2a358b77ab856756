// Waiting for time to pass.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/time/timer.hpp>
#include <forkline/duration.hpp>

namespace forkline {
namespace detail {

/// A waiter that its timer wakes. Cancellation wakes it only if it can disarm the timer first.
class timer_wait : public waiter, timer {
public:
  explicit timer_wait(deadline end) noexcept : end_(end) {}

  [[nodiscard]] deadline end() const noexcept { return end_; }

protected:
  deadline end_;

private:
  bool arm() noexcept final;
  after_cancel on_cancel() noexcept final;
  void on_expiry() noexcept final { wake(); }
  const char* waits_for() const noexcept final { return "a timer"; }
};

class [[nodiscard]] sleep_operation final
    : public primitive_wait<sleep_operation, void, timer_wait> {
public:
  explicit sleep_operation(deadline end) noexcept : primitive_wait(end) {}
  void finish() noexcept {}
};

}  // namespace detail

/// Suspends the task for at least `span`, counted from the `co_await`. Timers with equal deadlines
/// on one worker fire in the order in which they were set. Cancellation interrupts the sleep at
/// once.
inline detail::sleep_operation sleep_for(duration span) noexcept {
  return detail::sleep_operation(detail::deadline(span));
}

/// Like sleep_for(), but suspends the task until the time point `end`.
inline detail::sleep_operation sleep_until(time_point end) noexcept {
  return detail::sleep_operation(detail::deadline(end));
}

}  // namespace forkline
