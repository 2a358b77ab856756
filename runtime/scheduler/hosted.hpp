// A scheduler with no threads, whose one worker runs inside calls from another event loop.
//
// Between two calls the worker is parked like any other. It is in the idle set, and its driver
// counts as asleep. Only the wait itself is left to that loop, the host, which watches the driver's
// descriptor. So whoever queues work wakes it by the usual handshakes (idle_set.hpp and
// io/backend/waker.hpp), and that includes the host's own callbacks. A worker that parks with work
// left wakes itself, and an alarm stands in for the timeout of its wait.
//
// There is no monitor to request preemption, and a task that only awaits other tasks spends no
// budget. So the worker is its own monitor. Its stack limit is just below `preemption_requested`,
// which sends every await and fork down the slow path without being a request. There it reads the
// clock, and makes the request if a poll is due or the call's time is up.
//
// Two other designs were rejected. A timer signal would interrupt the host's system calls, and take
// a signal from it. Reading the clock only at some awaits would let a task whose steps suddenly get
// longer hold the host up for that many steps.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <thread>

#include "runtime/scheduler/alarm.hpp"
#include "runtime/scheduler/hosted_driver.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

class hosted_scheduler final : public scheduler {
public:
  /// `settings.workers` is 1, and that worker's driver is a `hosted_driver`. It must have
  /// terminated before it is destroyed. Throws std::system_error.
  hosted_scheduler(runtime_options settings, std::shared_ptr<io_service> service,
                   scheduler_hooks callbacks);

  [[nodiscard]] int descriptor() const noexcept { return descriptor_; }
  [[nodiscard]] bool is_hosted_by_this_thread() const noexcept override;

  /// Gives the worker to the calling thread until release(). Returns false if a thread has it.
  [[nodiscard]] bool try_claim() noexcept;
  void release() noexcept;

  // Only the thread that has claimed the worker may call these. It must not be a worker already.

  /// Runs slices until none is ready or `limit` has passed. Returns false once it has terminated.
  [[nodiscard]] bool run_ready(duration limit) noexcept;
  /// Blocks until it has terminated.
  void run_to_end() noexcept;

private:
  bool checkpoint(runnable& rest) noexcept override;
  void inline_poll() noexcept override;

  /// Does what a monitor's tick would. Returns false if the call's time is up.
  bool watch_clock() noexcept;
  void run_slices(duration limit) noexcept;
  void park() noexcept;
  void set_alarm(std::int64_t deadline_ns) noexcept;
  void terminate() noexcept;

  // Constant.
  worker& worker_;
  hosted_driver& driver_;
  timerfd_alarm alarm_;
  const int descriptor_;

  // Any thread.
  std::atomic<bool> is_claimed_{false};
  std::atomic<std::thread::id> host_;  // The thread that last claimed it, or else that made it.

  // The thread that has claimed the worker.
  std::int64_t alarm_ns_ = INT64_MAX;
  bool saw_work_ = false;  // What worker::begin_park() returned.
  bool has_terminated_ = false;
};

}  // namespace forkline::detail
