// A thread that keeps some workers' timers and sockets prompt while those workers are busy.
//
// At each tick it sends a preemption request to every worker that is in a long slice, and the
// running task answers at its next await. A worker that has not answered by the next tick is stuck.
// The monitor then polls that worker's timers and driver, and has other workers take its queues. It
// runs no task and no other user code.
//
// The monitor ticks only while one of its workers is awake. A worker that wakes for one short
// request brings the monitor's alarm forward and puts it off again, and the monitor sleeps through
// that. The alarm must not be put off just as a worker wakes, so each side writes its own state and
// then reads the other's, with sequential consistency. At least one of them sees the other:
//
//   putting off:  store the new alarm_ns_;  if a worker is awake, restore the old one
//   waking:       add to awake_;            if alarm_ns_ is not near, set the alarm
//
// Waking the monitor for a tick that finds nothing to do costs a busy core 3 or 4% of its time. So
// a worker that polls shortly before a tick looks at the workers itself. If none needs help, that
// counts as the tick, and it sets the alarm for the next. That alarm is still near.
//
// The mutex keeps the calls that set the alarm in the same order as the changes of alarm_ns_. A
// worker that loses its processor in that call delays the monitor until it runs again.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>

#include "runtime/scheduler/alarm.hpp"

namespace forkline::detail {

class scheduler;
class worker;

class alignas(cache_line_size) monitor {
public:
  /// The workers all start awake, and may run on `cpus` CPUs. Throws std::system_error.
  monitor(scheduler& runtime, std::span<const std::unique_ptr<worker>> watched, std::size_t cpus)
      : runtime_(runtime),
        watched_(watched),
        cpus_(cpus),
        alarm_(make_alarm()),
        awake_(watched.size()) {}

  /// The body of its thread. It returns after stop().
  void run() noexcept;
  void stop() noexcept;

  /// The worker goes to sleep, until `deadline_ns` at the latest. Moving the alarm takes a system
  /// call each way, so a worker that expects to wake soon leaves it.
  void worker_sleeps(bool is_for_long, std::int64_t deadline_ns) noexcept;
  void worker_woke(std::int64_t now_ns) noexcept;
  /// The worker holds no lock. This never waits.
  void worker_polled(std::int64_t now_ns) noexcept;

  /// The stuck worker for which the calling thread is polling, or null.
  [[nodiscard]] static worker* worker_being_polled() noexcept;

private:
  /// Returns the time at which to look again.
  [[nodiscard]] std::int64_t tick() noexcept;
  [[nodiscard]] std::size_t thieves_for(std::size_t stranded) const noexcept;
  void watch(worker& busy, std::int64_t now_ns) noexcept;
  void rescue(worker& stuck, std::int64_t now_ns) noexcept;
  /// With the mutex held. Puts off the alarm and returns true, unless a worker is awake.
  [[nodiscard]] bool try_rest(std::int64_t until_ns) noexcept;
  void set_alarm(std::int64_t deadline_ns) noexcept;

  scheduler& runtime_;
  const std::span<const std::unique_ptr<worker>> watched_;
  const std::size_t cpus_;
  const std::unique_ptr<alarm> alarm_;

  std::atomic<std::size_t> awake_;
  std::atomic<std::int64_t> alarm_ns_{0};       // Written under the mutex.
  std::atomic<std::int64_t> considered_ns_{0};  // The last alarm that a worker tried to put off.
  std::mutex mutex_;
  bool is_stopped_ = false;
};

}  // namespace forkline::detail
