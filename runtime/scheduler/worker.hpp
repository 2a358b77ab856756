// One thread of the pool, with its queues, timers and I/O driver.
//
// A worker runs one job and whatever follows from it, then the forks that this left behind, newest
// first. That is a turn. Between turns it chooses among its other queues, each within a bound. A
// turn that lasts is interrupted at an await, by checkpoint(), and goes to the back with its forks.
//
// A single queued job wakes nobody, because the worker is usually about to take it. Nor do woken
// jobs, until they add up to enough time. If the worker does not get to them after all, the monitor
// wakes a thief in a tick or two. That thief also takes its half from a worker that is never idle.
#pragma once

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/base/spin_lock.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "runtime/scheduler/driver.hpp"
#include "runtime/scheduler/live_tasks.hpp"
#include "runtime/scheduler/pace.hpp"
#include "runtime/scheduler/run_queue.hpp"
#include "runtime/scheduler/woken_queue.hpp"
#include "runtime/scheduler/worker_stats.hpp"
#include "runtime/time/timer_queue.hpp"

namespace forkline::detail {

class worker final : public worker_core {
public:
  worker(scheduler& pool, std::size_t index, bool has_heavy_fence);
  ~worker();

  /// The calling thread, which must be a worker.
  [[nodiscard]] static worker& here() noexcept { return static_cast<worker&>(this_worker()); }

  /// The body of its thread: returns when the last task has ended.
  void run() noexcept;

  // Owning thread only.
  inline void take_turn(runnable& first) noexcept;  // In turn.hpp.
  void push_fork(runnable& fork) noexcept;
  void push_spawned(runnable& fresh) noexcept;
  void push_woken(runnable& ready) noexcept {
    woken_.push_as_owner(ready);
    signal_if_spare();
  }
  void push_preempted(runnable& rest) noexcept;
  [[nodiscard]] bool checkpoint(runnable& rest) noexcept;
  void inline_poll() noexcept;

  // Any thread.
  [[nodiscard]] std::size_t index() const noexcept { return index_; }
  [[nodiscard]] driver& io() const noexcept { return driver_; }
  [[nodiscard]] task_list& tasks() const noexcept { return tasks_; }
  [[nodiscard]] timer_queue& timers() noexcept { return timers_; }
  /// Queued jobs other than forks.
  [[nodiscard]] std::size_t backlog() const noexcept {
    return woken_.size() + spawned_.size() + paused_.size();
  }
  [[nodiscard]] bool has_work_to_spare() const noexcept { return !forks.empty() || parcels() > 1; }
  [[nodiscard]] std::uint64_t turn() const noexcept {
    return turn_.load(std::memory_order_relaxed);
  }
  /// It has not been idle for some time.
  [[nodiscard]] bool is_saturated() const noexcept {
    return is_saturated_.load(std::memory_order_relaxed);
  }
  /// It is saturated with turns of some tens of microseconds at most: requests, not a computation.
  [[nodiscard]] bool is_flooded() const noexcept {
    return is_saturated() &&
           batch_to_share_.load(std::memory_order_relaxed) > sharing_pace::smallest_batch;
  }
  /// It is awake, its turns are short, and it has polled about as lately as `other`: so it will
  /// soon get to whatever it is left with.
  [[nodiscard]] bool is_brisk_beside(const worker& other) const noexcept {
    return !is_parked() &&
           batch_to_share_.load(std::memory_order_relaxed) >= sharing_pace::brisk_batch &&
           other.last_poll_ns() - last_poll_ns() < sharing_pace::brisk_poll_ns;
  }

  // For diagnostics, on any thread.
  [[nodiscard]] worker_stats& stats() noexcept { return stats_; }
  [[nodiscard]] std::size_t woken_count() const noexcept { return woken_.size(); }
  [[nodiscard]] std::size_t spawned_count() const noexcept { return spawned_.size(); }
  [[nodiscard]] std::size_t paused_count() const noexcept { return paused_.size(); }

  // For the monitor.
  [[nodiscard]] bool is_parked() const noexcept {
    return is_parked_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::int64_t last_poll_ns() const noexcept {
    return last_poll_ns_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::int64_t last_glance_ns() const noexcept {
    return last_glance_ns_.load(std::memory_order_relaxed);
  }
  /// False if it has not yet answered the last request.
  bool request_attention() noexcept {
    return stack_limit.exchange(preemption_requested, std::memory_order_relaxed) !=
           preemption_requested;
  }
  /// Fires its timers and polls its driver, into its own queue so that their order holds.
  void serve_in_its_stead() noexcept;
  /// Moves woken and spawned jobs to where every worker looks. Paused ones, and forks if asked, go
  /// behind the work of `other`: in the injector they would delay every task that is woken later.
  void hand_over_to(worker& other, bool with_forks) noexcept;
  void hand_over(run_queue& urgent, run_queue& behind, bool with_forks) noexcept;
  /// The worker that this thread is serving, if any; and how it queues a job there.
  [[nodiscard]] static worker* being_served() noexcept;
  void push_while_serving(runnable& ready) noexcept { woken_.push(ready); }

private:
  class paused_turn;

  /// The newest fork when a budget was last spent, and for how many in a row it has been that.
  struct waiting_fork {
    const runnable* fork = nullptr;
    std::uint32_t budgets = 0;
  };

  /// The backlog, in which woken jobs that are not worth sharing count as one. Any thread.
  [[nodiscard]] std::size_t parcels() const noexcept {
    std::size_t woken = woken_.size();
    if (woken > 1 && woken < batch_to_share_.load(std::memory_order_relaxed)) woken = 1;
    return woken + spawned_.size() + paused_.size();
  }

  inline void run_chain(runnable& first) noexcept;
  /// Whether the newest fork has waited too long behind waits that end at once.
  [[nodiscard]] bool is_holding_up_a_fork() noexcept;
  [[nodiscard]] bool has_urgent_work() const noexcept;
  [[nodiscard]] bool pause(runnable& rest) noexcept;
  void signal_if_spare() noexcept {
    if (parcels() > 1) signal_work();
  }
  void signal_work() noexcept;
  void run_leftover_forks() noexcept;
  void poll() noexcept;
  void poll_locked(std::int64_t now_ns) noexcept;
  void serve_locked(std::int64_t now_ns) noexcept;
  void time_turns(std::int64_t now_ns) noexcept;

  void take_turns() noexcept;
  [[nodiscard, gnu::noinline]] runnable* look_further(runnable* found) noexcept;
  [[nodiscard]] runnable* take_own() noexcept;
  [[nodiscard]] runnable* take_overdue() noexcept;
  [[nodiscard]] runnable* take_spawned() noexcept;
  [[nodiscard]] runnable* take_paused() noexcept;
  [[nodiscard]] runnable* search() noexcept;
  [[nodiscard]] runnable* steal_from(worker& victim) noexcept;
  void park() noexcept;

  // Constant.
  std::size_t index_;
  driver& driver_;
  task_list& tasks_;
  bool takes_spawned_oldest_first_;
  bool has_heavy_fence_;

  // Owning thread only.
  std::uintptr_t nesting_limit_ = 0;
  std::uint64_t picks_ = 0;
  std::uint32_t picks_until_poll_ = 1;  // Narrower, or g++ updates it and picks_ as a slow vector.
  std::uint64_t turn_at_waking_ = 0;
  std::uint64_t spawned_picks_ = 0;
  std::uint64_t picks_while_paused_ = 0;
  std::uint64_t turn_at_checkpoint_ = 0;
  std::uint64_t overdue_turn_ = 0;  // It was taken ahead of other work, so as not to starve.
  std::int64_t served_ns_ = 0;
  std::int64_t stole_task_ns_ = 0;  // Until its next search.
  glance_pace glances_;
  sharing_pace sharing_;
  reserving_pace reserving_;
  waiting_fork passed_over_;
  std::uint32_t random_;
  bool is_searching_ = false;
  bool expects_forks_ = false;

  // Written by the owner, read by any thread.
  std::atomic<std::uint64_t> turn_{0};
  std::atomic<std::int64_t> last_poll_ns_{0};
  std::atomic<std::int64_t> last_glance_ns_{0};
  std::atomic<std::size_t> batch_to_share_{sharing_pace::smallest_batch};
  std::atomic<bool> is_saturated_{false};
  std::atomic<bool> is_parked_{false};
  worker_stats stats_;

  // Any thread.
  work_deque<runnable> spawned_;
  alignas(cache_line_size) woken_queue<> woken_;
  run_queue paused_;
  spin_lock service_;  // Held to fire timers or use the driver, and throughout a park.
  timer_queue timers_;
};

/// Makes the calling thread one that is no worker.
void become_outsider() noexcept;

}  // namespace forkline::detail
