// A worker's timers and I/O driver: the two things that wake its tasks from outside.
//
// One thread at a time may poll them or sleep in the driver, and it holds `lock`. That is the
// worker, or the monitor while the worker is stuck in a task. The worker also holds the lock from
// before its last look at its queues until it has woken, so the monitor, which only tries the lock,
// cannot queue work on a worker that is about to sleep.
#pragma once

#include <forkline/detail/cancel/context.hpp>

#include "runtime/scheduler/driver.hpp"
#include "runtime/time/timer_queue.hpp"

namespace forkline::detail {

struct event_sources {
  /// With the lock held. Wakes the tasks whose I/O is ready or whose timer is due. The driver goes
  /// first, so that data which is ready when a timeout falls due is delivered.
  ///
  /// A timeout's cancellation may have to be passed on to user code, which can block. That is left
  /// for the caller to give to run_forwarded_cancels(), once it has released the lock.
  [[nodiscard]] runnable* poll(std::int64_t now_ns, bool is_overdue = false) noexcept {
    is_overdue || timers.next_deadline_ns() <= now_ns ? io.catch_up() : io.poll();
    timers.anchor();
    if (timers.next_deadline_ns() > now_ns) return nullptr;
    hold_forwarded_cancels();
    timers.fire_due(now_ns);
    return take_forwarded_cancels();
  }

  driver& io;
  spin_lock lock{};
  timer_queue timers{};  // It has a lock of its own, so any thread may disarm a timer.
};

}  // namespace forkline::detail
