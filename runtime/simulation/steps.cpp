// The simulator's steps: what is ready, which of it runs next, and running it.
#include "runtime/scheduler/slice.hpp"
#include "runtime/simulation/simulator.hpp"

#include <forkline/detail/base/fair_draw.hpp>

#include <algorithm>
#include <utility>

namespace forkline::detail {
namespace {

/// A task that polls in a loop may be waiting for one that it keeps from running. So after this
/// many steps without a moment in which all tasks wait, they take turns.
constexpr std::uint64_t most_unfair_steps = 1 << 16;
/// A simulated thief runs on the stack of the task that forks. This bounds how deeply they nest.
constexpr unsigned max_nested_steps = 16;
/// Taking a runnable from the line keeps the order of the others, if that moves at most this many.
constexpr std::size_t longest_shift = 64;

}  // namespace

bool simulator::checkpoint(runnable& rest) noexcept {
  rest.where = worker::here().current;
  add_ready(rest, running_.who);
  return true;
}

void simulator::push_fork(runnable& fork) noexcept {
  add_ready(fork, strategy_.new_actor());
  if (nested_steps_ == max_nested_steps) return;
  ++nested_steps_;
  // The caller competes with the others, as the last of them. A thief belongs to the same process,
  // so no other can crash this one, or end what it borrows, under the caller's feet.
  while (steps_left_ != 0 && process().is_alive) {
    collect_ready();
    const std::size_t caller = ready_.size();
    ready_.push_back({nullptr, running_.who, running_.process});
    if (last_actor_ == running_.who.number) last_actor_at_ = caller;
    const std::size_t chosen = pick(caller);
    running_.who = ready_.back().who;
    ready_.pop_back();
    if (last_actor_at_ == caller) last_actor_at_.reset();
    if (chosen == caller) break;
    run_step(take(chosen));
  }
  --nested_steps_;
  last_actor_ = running_.who.number;
  last_actor_at_.reset();
}

void simulator::push_race_child(runnable& child) noexcept {
  if (fair_draw(2) == 0) return push_fork(child);
  // A race promises that the child which it favours often goes first, whatever the strategy.
  actor behind = strategy_.new_actor();
  behind.priority = running_.who.priority - 1;
  add_ready(child, behind);
}

void simulator::yield(turn_wait& rest) noexcept {
  waiting_.insert_or_assign(&rest, running_.who);  // A pinned task is queued without a wait.
  scheduler::yield(rest);
}

time_point simulator::wait_begins(const waiter& wait) noexcept {
  waiting_.insert_or_assign(&wait, running_.who);
  // A dump compares this with the test's clock, so it leaves out the host's offset.
  return time_point(std::chrono::nanoseconds(now_ns_));
}

void simulator::add_ready(runnable& work, actor who) noexcept {
  task_record* const task = record_of(*work.where);
  if (task != nullptr && task->first_actor == 0) task->first_actor = who.number;
  simulated_process* const home = task != nullptr ? task->process : test_host().process;
  if (!home->is_alive) return dying_.push_back({&work, who, home});
  if (who.number == last_actor_) last_actor_at_ = ready_.size();
  ready_.push_back({&work, who, home});
}

void simulator::collect_ready() noexcept {
  worker& here = worker::here();
  if (!here.mailbox.empty()) injector.push(here.mailbox.take(SIZE_MAX));
  while (runnable* foreign = injector.pop()) {
    add_ready(*foreign, strategy_.new_actor());
    fail(make_error<usage_error>(
        "another thread woke a task of this simulation, which no seed can replay: do that work "
        "in a task, or in run_blocking"));
  }
  const std::int64_t local_ns = now().time_since_epoch().count();
  if (here.timers->next_deadline_ns() <= local_ns) here.timers->fire_due(local_ns);

  run_queue queued;
  lane& only = here.lanes.plain;
  for (const queue_kind kind : movable_kinds) {
    while (runnable* next = only.steal(kind)) queued.push(*next);
  }
  if (!only.pinned.empty()) queued.push(only.pinned.take(SIZE_MAX));
  while (runnable* next = queued.pop()) {
    const auto waited = waiting_.find(dynamic_cast<const waiter*>(next));
    add_ready(*next, waited != waiting_.end() ? waited->second : strategy_.new_actor());
  }
}

std::size_t simulator::pick(std::size_t otherwise) noexcept {
  if (ready_.size() == 1) return 0;
  const bool must_be_fair = busy_steps_ > most_unfair_steps;
  const std::size_t usual = must_be_fair ? otherwise : last_actor_at_.value_or(otherwise);
  const auto allowed = [&](std::size_t index) {
    return nested_steps_ == 0 || ready_[index].process == running_.process ? index : otherwise;
  };
  // The choice counts onwards from the usual index.
  const std::size_t count = ready_.size();
  const std::size_t distance = schedule_.choose(count, [&](seeded_random&) {
    const std::size_t wanted = strategy_.pick(ready_, last_actor_at_.value_or(count), must_be_fair);
    return (allowed(wanted) + count - usual) % count;
  });
  const std::size_t chosen = allowed((usual + distance) % count);
  if (chosen != usual && is_telling()) tell_switch(ready_[chosen], ready_[usual]);
  return chosen;
}

ready_work simulator::take(std::size_t index) noexcept {
  const ready_work chosen = ready_[index];
  if (std::min(index, ready_.size() - index) > longest_shift) {
    ready_[index] = ready_.back();
    index = ready_.size() - 1;
  }
  ready_.erase(ready_.begin() + static_cast<std::ptrdiff_t>(index));
  // Whatever loses its turn goes to the back, so that one deviation can delay it past all others.
  if (index != 0 && !last_actor_at_ && nested_steps_ == 0) {
    ready_.push_back(ready_.front());
    ready_.pop_front();
  }
  last_actor_ = chosen.who.number;
  last_actor_at_.reset();
  return chosen;
}

void simulator::run_step(const ready_work& chosen) noexcept {
  ++observer_.steps;
  ++busy_steps_;
  if (steps_left_ != 0) --steps_left_;

  worker& here = worker::here();
  const outside_compute on_this_stack;
  context* const outer_context = here.current;
  runnable* const outer_next = std::exchange(here.next, nullptr);
  const std::source_location outer_await = last_await_of(here);
  const ready_work outer = running_;
  std::optional<teller> outer_teller;

  enter(*chosen.process);
  running_ = chosen;
  if (is_telling()) {
    outer_teller = std::exchange(teller_, teller_of(chosen));
    note_await(here, {});
    add_event(story_event::role::step, process().host, "runs", {});
  }
  ++chosen.process->steps_on_stack;
  here.run_slice(*chosen.work);
  --chosen.process->steps_on_stack;
  collect_ready();

  enter(*outer.process);
  running_ = outer;
  if (outer_teller) teller_ = *std::move(outer_teller);
  note_await(here, outer_await);
  here.next = outer_next;
  here.current = outer_context;
}

}  // namespace forkline::detail
