// One of a runtime's threads, and the parts that it is made of.
//
// A worker picks a runnable and runs it, then whatever follows directly from it, then the forks
// that these left unstarted, newest first. That is one time slice. With nothing to pick it steals,
// and with nothing to steal it parks in its driver.
//
// Waking a thief costs more than most slices. So a worker offers its tasks only if its record of
// load (load.hpp) says that they would otherwise wait for longer than a wake-up takes. If that was
// wrong, the monitor offers them within a tick or two.
//
// Thieves visit only the workers in the scheduler's `offering` set, and remove one that they find
// empty. That must not hide work which the worker queues just then, so each side fences:
//
//   worker:  queue the work;     fence;  if it is not in the set, add it and signal again
//   thief:   remove the worker;  fence;  if it has work after all, add it again
//
// The thief counts as searching meanwhile, so no worker relies on the set to park (idle_set.hpp).
#pragma once

#include <forkline/detail/await/worker_core.hpp>

#include "runtime/scheduler/event_sources.hpp"
#include "runtime/scheduler/lane_set.hpp"
#include "runtime/scheduler/live_tasks.hpp"
#include "runtime/scheduler/load.hpp"
#include "runtime/scheduler/pick.hpp"
#include "runtime/scheduler/preempt.hpp"
#include "runtime/scheduler/steal.hpp"
#include "runtime/scheduler/worker_stats.hpp"

namespace forkline::detail {

class scheduler;
class strand_core;

/// Memory that a higher layer keeps for one worker. It is destroyed on that worker's thread.
class worker_cache {
public:
  virtual ~worker_cache() = default;
  /// Frees what an idle worker should not keep.
  virtual void trim() noexcept = 0;
};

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
  /// Polls the timers and the driver.
  void poll(std::int64_t now_ns) noexcept;
  void flush_io(std::int64_t now_ns) noexcept;
  void measure_slices(std::int64_t now_ns, std::size_t queued) noexcept;
  /// Call this after queueing a task. It wakes a thief if there is enough to share.
  void offer_if_spare() noexcept;
  /// The same, for a task that the running one has queued.
  void note_push() noexcept {
    picking.note_push(*this);
    offer_if_spare();
  }
  void offer() noexcept;
  /// Joins the offering workers, and wakes a thief unless one is searching.
  void announce() noexcept;
  void leave_task() noexcept {
    current = &tasks;
    stats.task.store(nullptr, std::memory_order_relaxed);
  }
  [[nodiscard]] bool has_own_work() noexcept {
    return !mailbox.empty() || lanes.sum([](const lane& each) { return each.size(); }) != 0;
  }

  // These are the steps of run(), which a hosted worker takes in separate calls (hosted.hpp).
  /// Makes the calling thread this worker, until become_external_thread().
  void take_thread() noexcept;
  /// Returns false if there is nothing to pick. In pick.cpp.
  [[nodiscard]] bool run_next_slice() noexcept;
  /// Returns true if it sees work to steal. The worker may sleep only if it does not, and
  /// has_own_work() is false after this call. Either way, the answer goes to end_park().
  [[nodiscard]] bool begin_park(std::int64_t now_ns) noexcept;
  void trim_caches(std::int64_t now_ns) noexcept;
  void end_park(bool saw_work) noexcept;
  /// Follows end_park(), and polls.
  void resume() noexcept;
  /// The runtime has finished.
  void retire() noexcept;

  // These are in placement.cpp.
  [[nodiscard]] lane& lane_of(std::uint16_t group) noexcept;
  /// Queues `ready` as a woken task, wherever its placement says. It offers nothing.
  void push(runnable& ready) noexcept;
  /// Moves what other threads have queued for this worker into its lanes.
  void collect_mail() noexcept {
    if (!mailbox.empty() || lanes.has_groups()) sort_mail();
  }
  /// Lets go of the running slice's strand, if it has one.
  void leave_strand() noexcept;
  [[nodiscard]] bool is_holding_up_its_strand() const noexcept;

  // Any thread.

  /// For a searching thief that has found nothing left here.
  void withdraw_offer() noexcept;
  /// Queues work that is pinned to this worker, and wakes it.
  void post(runnable& pinned) noexcept;
  [[nodiscard]] inline scheduler& runtime() const noexcept;  // In scheduler.hpp.
  [[nodiscard]] std::uint64_t slice() const noexcept { return load_relaxed(load.slices); }

  [[nodiscard]] std::size_t movable_count() noexcept {
    return lanes.sum([](const lane& each) { return each.movable(); });
  }
  /// The same, except that woken tasks which are too few to be worth sharing count as one.
  [[nodiscard]] std::size_t shareable_count() noexcept {
    return lanes.sum([&](const lane& each) { return each.shareable(load.woken_to_share()); });
  }
  /// The forks of a slice that is pinned or on a strand could only wait for it on another worker.
  [[nodiscard]] bool offers_forks() const noexcept {
    return !forks.empty() && !running_place.load(std::memory_order_relaxed).is_exclusive();
  }
  [[nodiscard]] bool has_movable_work() noexcept { return offers_forks() || movable_count() != 0; }
  [[nodiscard]] bool has_work_to_spare() noexcept {
    return offers_forks() || shareable_count() > tasks_kept();
  }

  // Constant.
  const std::size_t index;
  task_list& tasks;

  // Any thread, each by its own protocol.
  lane_set lanes;
  run_queue mailbox;  // Work that is pinned here, from other threads.
  event_sources events;

  // The worker writes these, and any thread may read them.
  alignas(cache_line_size) worker_load load;
  std::atomic<placement> running_place{placement()};
  worker_stats stats;

  // The worker's own thread only.
  picker picking;
  thief stealing;
  preemptor preemption;
  std::unique_ptr<worker_cache> stacks;  // Null until the worker first computes.

private:
  inline void run_admitted_slice(runnable& first) noexcept;
  void run_placed_slice(runnable& first) noexcept;
  inline void run_chain(runnable& first) noexcept;
  void run_leftover_forks() noexcept;
  /// Returns `found` if it is not null, else waits for other work. Null means that the runtime has
  /// finished.
  [[nodiscard, gnu::noinline]] runnable* steal_or_park(runnable* found) noexcept;
  void park() noexcept;
  void sleep() noexcept;
  void sort_mail() noexcept;
  /// With the lock of `events` held, after a call to the driver. Returns about when that ended.
  std::int64_t skip_batch(std::int64_t began_ns) noexcept;
  [[nodiscard]] bool is_in_task() const noexcept { return current != &tasks; }
  /// Between slices, the worker is about to take a task whatever its record says.
  [[nodiscard]] std::size_t tasks_kept() const noexcept {
    return load_relaxed(stats.task) != nullptr ? load.tasks_kept() : 1;
  }

  reserving_pace reserving_;
  const bool has_heavy_fence_;
  bool slept_for_long_ = true;
  std::int64_t trimmed_ns_ = 0;
  strand_core* held_strand_ = nullptr;
};

}  // namespace forkline::detail
