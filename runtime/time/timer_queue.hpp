// One worker's timers: a timer wheel behind a lock.
//
// Only the worker arms timers here, but the lock lets other threads in. A task may be cancelled
// from any thread or move to another worker, and its timer is then disarmed from there. The monitor
// fires the timers of a worker that is stuck in a task.
//
// A timer can fall due just as it is being disarmed. Exactly one side takes it off the wheel, under
// the lock, and that side decides what happens:
//   - If disarm() takes it, disarm() returns true and the timer never fires.
//   - If fire_due() takes it, fire_due() unlocks and calls on_expiry(). disarm() then returns
//     false, and its caller must keep the timer alive for that call, which may not have begun yet.
//
// Reading the clock costs more than all the rest of arming a timer, and most timeouts are disarmed
// long before they fire. So a timer may be armed as "floating", with a span and no deadline. At the
// next poll, anchor() reads the clock once and gives every floating timer its deadline. It reads
// the clock under the lock, and so after they were armed: a floating timer can be late, but never
// early.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/time/timer.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/base/clock.hpp"
#include "runtime/time/wheel.hpp"

namespace forkline::detail {

class timer_queue {
public:
  void arm(timer& entry, std::int64_t deadline_ns) noexcept;
  void arm_floating(timer& entry, std::int64_t span_ns) noexcept;
  /// Returns false if the timer has already left the wheel.
  [[nodiscard]] bool disarm(timer& entry) noexcept;

  /// Gives the floating timers their deadlines. Call this before sleeping until next_deadline_ns(),
  /// which does not take floating timers into account.
  void anchor() noexcept;
  /// Gives the floating timers their deadlines, on any thread. When it returns, the caller may read
  /// the deadline of any timer that it knows to be armed. The worker must still call anchor().
  void anchor_early() noexcept;
  /// Calls anchor(), and then fires each timer whose deadline is at or before `now_ns`. Only one
  /// thread may call this at a time, so that timers fire in order.
  void fire_due(std::int64_t now_ns) noexcept;

  /// Returns a time that is no later than the earliest deadline, without taking the lock. A thread
  /// other than the one that armed a timer may briefly see an older value.
  [[nodiscard]] std::int64_t next_deadline_ns() const noexcept {
    return next_deadline_ns_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::size_t size() noexcept;
  /// Returns the number of timers that have fired so far.
  [[nodiscard]] std::uint64_t fired() noexcept;

private:
  void publish_deadline() noexcept {
    next_deadline_ns_.store(wheel_.next_deadline_ns(), std::memory_order_relaxed);
  }

  spin_lock lock_;
  // The two atomics are written under the lock, and may be read without it.
  std::atomic<bool> may_have_floating_{false};
  std::atomic<std::int64_t> next_deadline_ns_{timer_wheel::never};
  std::uint64_t fired_ = 0;
  timer_wheel wheel_;
};

}  // namespace forkline::detail
