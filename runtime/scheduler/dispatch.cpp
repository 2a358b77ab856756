// The scheduler as an executor: which queue each kind of work goes to, and when it wakes a thief.
#include <forkline/errors.hpp>

#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

inline void scheduler::push_woken(worker& here, runnable& woken) noexcept {
  here.queues.woken.push_as_owner(woken);
  here.signal_if_spare();
}

inline void scheduler::push_spawned(worker& here, runnable& fresh) noexcept {
  // If the deque cannot grow, use a queue that needs no memory.
  if (!here.queues.spawned.push(&fresh)) here.queues.woken.push(fresh);
  if (here.queues.spawned.size() <= tuning::announced_spawns) here.signal_if_spare();
}

void scheduler::enqueue(runnable& woken) noexcept {
  worker_core& here = this_worker();
  if (here.owner != this || active_tracer() != nullptr) [[unlikely]] {
    return enqueue_slowly(woken);
  }
  push_woken(static_cast<worker&>(here), woken);
}

[[gnu::noinline]] void scheduler::enqueue_slowly(runnable& woken) noexcept {
  if (tracer* trace = active_tracer()) trace->woke(woken);
  if (this_worker().owner == this) return push_woken(worker::here(), woken);
  // What the monitor wakes for a stuck worker goes in that worker's queue, to keep its order.
  if (worker* stuck = monitor::worker_being_polled(); stuck != nullptr && stuck->owner == this) {
    return stuck->queues.woken.push(woken);
  }
  // In the child of a fork() nothing would run it, and the wake-up would reach the parent.
  if (!process.in_child()) inject(woken);
}

void scheduler::launch(task_root& root, runnable& first, const launch_site& site) {
  worker_core& caller = this_worker();
  auto* const here = caller.owner == this ? static_cast<worker*>(&caller) : nullptr;
  if (site.parent != nullptr) {
    root.enter(*site.parent, node_kind::task);
  } else if (!tasks.add(
                 site.runtime != nullptr ? tasks.of_external_threads() : worker::here().tasks,
                 root)) {
    throw rejected_execution("the runtime is shut down, and accepts no new work");
  }
  first.where = &root;
  if (here == nullptr) {
    spawned_externally.fetch_add(1, std::memory_order_relaxed);
    return enqueue_slowly(first);
  }
  here->stats.tasks_spawned.add();
  if (!site.starts_at_once) return push_spawned(*here, first);
  context* const outer = std::exchange(here->current, &root);
  first.run();
  here->current = outer;
}

void scheduler::end_task(task_root& root) noexcept {
  worker& here = worker::here();
  here.leave_task();
  here.stats.tasks_ended.add();
  const bool is_in_scope = root.parent->parent != nullptr;  // Only a task_list has no parent.
  if (is_in_scope) return root.leave();
  if (tasks.remove(root)) finish();
}

void scheduler::push_fork(runnable& fork) noexcept {
  worker& here = worker::here();
  // If the deque cannot grow, its oldest fork moves to a queue that needs no memory, as if stolen.
  while (!here.forks.push(&fork)) {
    if (runnable* oldest = here.forks.steal()) here.queues.woken.push(*oldest);
  }
  here.stealing.expects_forks = true;
  signal_work();
}

void scheduler::push_race_child(runnable& child) noexcept { push_spawned(worker::here(), child); }

bool scheduler::checkpoint(runnable& rest) noexcept {
  return worker::here().preemption.checkpoint(worker::here(), rest);
}

void scheduler::record_rename() noexcept {
  if (tracer* trace = active_tracer()) trace->task_renamed(worker::here());
}

void scheduler::record_wake_delay(std::uint32_t delay_us) noexcept {
  const auto& bounds = delay_histogram::bounds_us;
  const auto bucket = std::ranges::lower_bound(bounds, delay_us) - bounds.begin();
  worker_stats& stats = worker::here().stats;
  stats.wake_delays[static_cast<std::size_t>(bucket)].add();
  stats.wake_delay_total_us.add(delay_us);
}

}  // namespace forkline::detail
