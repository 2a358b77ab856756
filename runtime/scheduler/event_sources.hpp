// A worker's timers and I/O driver: the two things that wake its tasks from outside.
//
// One thread at a time may poll them or sleep in the driver, and it holds `lock`. That is the
// worker, or the monitor while the worker is stuck in a task. The worker also holds the lock from
// before its last look at its queues until it has woken, so the monitor, which only tries the lock,
// cannot queue work on a worker that is about to sleep.
//
// A timeout's cancellation may have to be passed on to user code, which can block, or ask what task
// it is in. So that happens without the lock, and never in the middle of a task. A poll from there
// postpones it, and the slice is preempted. Until then it counts as a timer that is due, so the
// monitor takes it over if no await comes.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/cancel/context.hpp>

#include "runtime/scheduler/driver.hpp"
#include "runtime/time/timer_queue.hpp"

namespace forkline::detail {

class event_sources {
public:
  explicit event_sources(driver& polled) noexcept : io(polled) {}

  /// With the lock held. Wakes the tasks whose I/O is ready or whose timer is due. The driver goes
  /// first, so that data which is ready when a timeout falls due is delivered.
  ///
  /// Returns the cancellations that have to be passed on, or null. The caller either postpones
  /// them, or releases the lock and gives them to run_forwarded_cancels().
  [[nodiscard]] runnable* poll(std::int64_t now_ns, bool is_overdue = false) noexcept {
    is_overdue || next_deadline_ns() <= now_ns ? io.catch_up() : io.poll();
    timers.anchor();
    if (next_deadline_ns() > now_ns) return nullptr;
    hold_forwarded_cancels(load_relaxed(postponed_));
    postpone(nullptr);
    timers.fire_due(now_ns);
    return take_forwarded_cancels();
  }

  /// With the lock held since the poll() that returned `cancels`. The next one returns them again.
  void postpone(runnable* cancels) noexcept { store_relaxed(postponed_, cancels); }

  // Any thread, without the lock.

  [[nodiscard]] bool has_postponed_cancels() const noexcept {
    return load_relaxed(postponed_) != nullptr;
  }
  /// When the next poll is needed, at the latest.
  [[nodiscard]] std::int64_t next_deadline_ns() const noexcept {
    return has_postponed_cancels() ? 0 : timers.next_deadline_ns();
  }

  driver& io;
  spin_lock lock;
  timer_queue timers;  // It has a lock of its own, so any thread may disarm a timer.

private:
  std::atomic<runnable*> postponed_{nullptr};  // Written, and followed, only under the lock.
};

}  // namespace forkline::detail
