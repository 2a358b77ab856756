// The functions by which operations reach the scheduler without knowing it.
#include <forkline/detail/await/launch.hpp>
#include <forkline/detail/future/future_state.hpp>
#include <forkline/detail/time/timer.hpp>
#include <forkline/errors.hpp>

#include <string>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline {

time_point now() {
  const detail::sequencer* order = detail::current_sequencer();
  return order != nullptr ? order->now() : std::chrono::steady_clock::now();
}

namespace detail {
namespace {

void admit(scheduler& target, task_list& list, task_root& root, runnable& first) {
  if (!target.tasks().add(list, root)) {
    throw rejected_execution("the runtime is shut down, and accepts no new work");
  }
  first.where = &root;
}

void spawn_on(worker& here, runnable& first) noexcept {
  here.stats().tasks_spawned.add();
  here.push_spawned(first);
}

[[noreturn, gnu::cold, gnu::noinline]] void refuse_outsider(const char* function) {
  throw usage_error(std::string(function) +
                    " needs a runtime, and this thread is not one of its workers: call it in a "
                    "task, or start one with forkline::run, runtime::block_on or runtime::spawn");
}

[[gnu::noinline]] void enqueue_slowly(scheduler& target, runnable& ready) noexcept {
  if (tracer* trace = target.active_tracer()) trace->woke(ready);
  if (this_worker().owner == &target) return worker::here().push_woken(ready);
  if (worker* served = worker::being_served(); served != nullptr && served->owner == &target) {
    return served->push_while_serving(ready);
  }
  // In the child of a fork() nothing would run it, and the wake-up would reach the parent.
  if (!target.process().in_child()) target.inject(ready);
}

}  // namespace

void enqueue(runnable& ready) noexcept {
  scheduler& target = *ready.where->nearest_scope->owner;
  worker_core& here = this_worker();
  if (here.owner != &target || target.active_tracer() != nullptr) [[unlikely]] {
    return enqueue_slowly(target, ready);
  }
  static_cast<worker&>(here).push_woken(ready);
}

void enqueue_spawned(runnable& first) noexcept {
  if (this_worker().owner == first.where->nearest_scope->owner) {
    spawn_on(worker::here(), first);
  } else {
    first.where->nearest_scope->owner->spawned_from_outside().fetch_add(1,
                                                                        std::memory_order_relaxed);
    enqueue(first);
  }
}

sequencer* current_sequencer() noexcept {
  const scheduler* owner = this_worker().owner;
  return owner != nullptr ? owner->order() : nullptr;
}

void refuse_in_simulation(const char* what) {
  if (current_sequencer() == nullptr) return;
  throw usage_error(std::string(what) +
                    " cannot be used in a simulation, because no seed can replay another thread: "
                    "use spawn or run_blocking");
}

void push_fork_and_signal(runnable& fork) noexcept {
  if (sequencer* order = current_sequencer()) return order->take_fork(fork);
  worker::here().push_fork(fork);
}

void push_race_child(runnable& child) noexcept {
  if (sequencer* order = current_sequencer()) return order->take_fork(child);
  push_spawned(child);
}

void push_spawned(runnable& fresh) noexcept { worker::here().push_spawned(fresh); }
void push_preempted(runnable& rest) noexcept { worker::here().push_preempted(rest); }

bool checkpoint(runnable& rest) noexcept {
  if (this_worker().owner == nullptr) {
    abort_with(
        "a task awaited on a thread that is no worker. In the child of a fork(), exec or make a "
        "new runtime; and never resume a task's handle yourself");
  }
  if (sequencer* order = current_sequencer()) {
    order->take_await(rest);
    return true;
  }
  return worker::here().checkpoint(rest);
}

void inline_poll() noexcept {
  if (this_worker().owner != nullptr && current_sequencer() == nullptr)
    worker::here().inline_poll();
}

scheduler& current_scheduler(const char* function) {
  scheduler* owner = this_worker().owner;
  if (owner == nullptr) refuse_outsider(function);
  return *owner;
}

void launch(task_root& root, runnable& first) {
  scheduler& target = current_scheduler("spawn");
  worker& here = worker::here();
  admit(target, here.tasks(), root, first);
  spawn_on(here, first);
}

void launch_on(scheduler& target, task_root& root, runnable& first) {
  admit(target, target.tasks().of_outsiders(), root, first);
  enqueue_spawned(first);
}

void retire(task_root& root) noexcept {
  leave_task();
  if (root.owner->tasks().remove(root)) root.owner->finish();
}

void leave_task() noexcept {
  worker& here = worker::here();
  here.current = &here.tasks();
  here.stats().task.store(nullptr, std::memory_order_relaxed);
  here.stats().tasks_ended.add();
}

void task_was_renamed() noexcept {
  if (tracer* trace = this_worker().owner->active_tracer()) trace->task_renamed(worker::here());
}

void timer::arm_timer(time_point due) noexcept {
  worker::here().timers().arm(*this, due.time_since_epoch().count());
}

void timer::arm_limit(const deadline& limit) noexcept {
  // Looks at the wheel are a few of the monitor's ticks apart at most: under a hundredth of this.
  constexpr duration shortest_floating = std::chrono::seconds(1);
  if (limit.span() < shortest_floating || current_sequencer() != nullptr) {
    return arm_timer(limit.resolve());
  }
  worker::here().timers().arm_floating(*this, limit.span().nanoseconds());
}

error_sink current_error_sink() noexcept {
  const scheduler* owner = this_worker().owner;
  return owner != nullptr ? owner->sink() : nullptr;
}

void report_error(const context& from, std::exception_ptr error) noexcept {
  report_error(from.nearest_scope->owner->sink(), std::move(error));
}

std::size_t current_worker_count() noexcept { return this_worker().owner->worker_count(); }

driver& current_driver() noexcept { return worker::here().io(); }

const std::shared_ptr<io_service>& current_io_service() noexcept {
  return this_worker().owner->io();
}

}  // namespace detail
}  // namespace forkline
