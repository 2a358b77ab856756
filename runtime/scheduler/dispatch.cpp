// The scheduler as an executor: which queue each kind of work goes to, and when it wakes a thief.
#include <forkline/errors.hpp>

#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

inline void scheduler::push_spawned(worker& here, runnable& fresh) noexcept {
  const placement place = fresh.where->nearest_scope->place;
  lane& queues = place.is_plain() ? here.lanes.plain : here.lane_of(place.group);
  // If the deque cannot grow, use a queue that needs no memory.
  if (place.pinned_to != 0 || !queues.spawned.push(&fresh)) [[unlikely]] {
    here.push(fresh);
  }
  // A task that is queued behind many need not wake anybody: no worker parks while they wait, and
  // each thief that takes one wakes the next thief.
  const std::size_t count = queues.spawned.size();
  const bool is_kept = count == 1 && queues.woken.empty() && here.picking.keeps_lone_task();
  if (!is_kept && count <= tuning::most_stolen) here.note_push();
}

void scheduler::enqueue(runnable& woken) noexcept {
  worker_core& caller = this_worker();
  if (caller.owner != this || active_tracer() != nullptr ||
      !woken.where->nearest_scope->place.is_plain()) [[unlikely]] {
    return enqueue_slowly(woken);
  }
  auto& here = static_cast<worker&>(caller);
  lane& queues = here.lanes.plain;
  if (here.picking.keeps_lone_task() && queues.spawned.empty() && queues.woken.empty()) {
    return queues.woken.push_to_empty(woken);
  }
  push_behind_others(here, woken);
}

// It is apart so that enqueue() needs no stack frame.
[[gnu::noinline]] void scheduler::push_behind_others(worker& here, runnable& woken) noexcept {
  here.lanes.plain.woken.push_as_owner(woken);
  here.note_push();
}

[[gnu::noinline]] void scheduler::enqueue_slowly(runnable& woken) noexcept {
  if (tracer* trace = active_tracer()) trace->woke(woken);
  if (this_worker().owner == this) {
    worker& here = worker::here();
    here.push(woken);
    return here.note_push();
  }
  // What the monitor wakes for a stuck worker goes in that worker's queue, to keep its order.
  worker* const stuck = monitor::worker_being_polled();
  if (stuck != nullptr && stuck->owner == this && woken.where->nearest_scope->place.is_plain()) {
    return stuck->lanes.plain.woken.push(woken);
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
    if (runnable* oldest = here.forks.steal()) here.push(*oldest);
  }
  if (here.running_place.load(std::memory_order_relaxed).is_exclusive()) return;
  here.stealing.expects_work = true;
  here.announce();
}

void scheduler::yield(turn_wait& rest) noexcept {
  worker& here = worker::here();
  here.picking.note_yield(here);
  const bool is_pinned = rest.where->nearest_scope->place.pinned_to != 0;
  if (is_pinned || !rest.wait_in(here.picking.current_lane().yielded, false, if_cancelled::end)) {
    here.push(rest);
  }
  if (here.shareable_count() > 1) here.offer();
}

void scheduler::leave_placement(runnable& rest) noexcept {
  worker::here().leave_strand();
  enqueue(rest);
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
