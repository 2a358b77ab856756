// One of a runtime's threads, and the parts that it is made of.
//
// A worker picks a runnable and runs it, then whatever follows directly from it, then the forks
// that these left unstarted, newest first. That is one time slice. With nothing to pick it steals,
// and with nothing to steal it parks in its driver.
//
// Waking a thief costs more than most slices. So a single queued runnable wakes nobody, because the
// worker is usually about to take it, and woken tasks wake nobody until they add up to enough time.
// If the worker does not get to them after all, the monitor wakes a thief within a tick or two.
#pragma once

#include <forkline/detail/await/worker_core.hpp>

#include "runtime/scheduler/event_sources.hpp"
#include "runtime/scheduler/live_tasks.hpp"
#include "runtime/scheduler/load.hpp"
#include "runtime/scheduler/pick.hpp"
#include "runtime/scheduler/preempt.hpp"
#include "runtime/scheduler/run_queues.hpp"
#include "runtime/scheduler/steal.hpp"
#include "runtime/scheduler/worker_stats.hpp"

namespace forkline::detail {

class scheduler;

class worker final : public worker_core {
public:
  worker(scheduler& runtime, std::size_t number, bool has_heavy_fence);

  /// The calling thread, which must be a worker.
  [[nodiscard]] static worker& here() noexcept { return static_cast<worker&>(this_worker()); }

  // The worker's own thread only.

  /// The body of the thread. It returns when the runtime's last task has ended.
  void run() noexcept;
  void run_slices() noexcept;                       // In pick.cpp.
  inline void run_slice(runnable& first) noexcept;  // In slice.hpp.
  /// Polls the timers and the driver, which also answers a preemption request.
  void poll() noexcept;
  void push_preempted(runnable& rest) noexcept;
  /// Call this after queueing a task. It wakes a thief if there is enough to share.
  inline void signal_if_spare() const noexcept;  // In scheduler.hpp.
  void leave_task() noexcept {
    current = &tasks;
    stats.task.store(nullptr, std::memory_order_relaxed);
  }

  // Any thread.

  [[nodiscard]] inline scheduler& runtime() const noexcept;  // In scheduler.hpp.
  [[nodiscard]] std::uint64_t slice() const noexcept { return load_relaxed(load.slices); }
  /// Whether a woken task, or work from an external thread, is waiting to run.
  [[nodiscard]] bool has_urgent_work() const noexcept;
  /// queues.size(), except that woken tasks which are too few to be worth sharing count as one.
  [[nodiscard]] std::size_t shareable_count() const noexcept {
    std::size_t woken = queues.woken.size();
    if (woken > 1 && woken < load.batch_to_share()) woken = 1;
    return woken + queues.spawned.size() + queues.preempted.size();
  }
  [[nodiscard]] bool has_work_to_spare() const noexcept {
    return !forks.empty() || shareable_count() > 1;
  }

  // Constant.
  const std::size_t index;
  task_list& tasks;

  // The worker's own thread only.
  thief stealing;
  preemptor preemption;

private:
  inline void run_chain(runnable& first) noexcept;
  void run_leftover_forks() noexcept;
  /// Returns `found` if it is not null, else waits for other work. Null means that the runtime has
  /// finished.
  [[nodiscard, gnu::noinline]] runnable* steal_or_park(runnable* found) noexcept;
  void park() noexcept;
  void poll_locked(std::int64_t now_ns) noexcept;
  void measure_slices(std::int64_t now_ns) noexcept;

  picker picking_;
  reserving_pace reserving_;
  const bool has_heavy_fence_;

public:
  // The worker writes these, and any thread may read them.
  worker_load load;
  worker_stats stats;

  // Any thread, each by its own protocol.
  run_queues queues;
  event_sources events;
};

}  // namespace forkline::detail
