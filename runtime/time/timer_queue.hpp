// A worker's wheel, behind a lock so that any thread can disarm a timer or fire those that are due.
//
// Whoever takes a timer off the wheel decides its fate: disarm() cancels it, fire_due() fires it.
//
// Reading the clock costs more than the rest of arming a timer. So a floating timer has only a
// span, and anchor() gives all of them their deadlines from one reading. It reads under the lock,
// hence after they were armed, so none is early.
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
  [[nodiscard]] bool disarm(timer& entry) noexcept;

  /// Before sleeping until next_deadline_ns(), which knows nothing of floating timers.
  void anchor() noexcept;
  /// It anchors too. One thread at a time, so that timers fire in order.
  void fire_due(std::int64_t now_ns) noexcept;

  /// Never later than the earliest deadline. Other threads than the arming one see it late.
  [[nodiscard]] std::int64_t next_deadline_ns() const noexcept {
    return next_deadline_ns_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::size_t size() noexcept;
  [[nodiscard]] std::uint64_t fired() noexcept;

private:
  void publish_deadline() noexcept {
    next_deadline_ns_.store(wheel_.next_deadline_ns(), std::memory_order_relaxed);
  }

  spin_lock lock_;
  std::atomic<bool> may_have_floating_{false};  // Written under the lock, as is the next.
  std::atomic<std::int64_t> next_deadline_ns_{timer_wheel::never};
  std::uint64_t fired_ = 0;
  timer_wheel wheel_;
};

}  // namespace forkline::detail
