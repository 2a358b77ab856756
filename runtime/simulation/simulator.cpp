#include "runtime/simulation/simulator.hpp"

#include <algorithm>
#include <chrono>
#include <memory>
#include <string>
#include <utility>

#include "runtime/base/describe.hpp"
#include "runtime/diagnostics/dump.hpp"
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {
namespace {

/// The virtual clock starts well after its epoch, so that a task can compute earlier times.
constexpr std::chrono::nanoseconds start_time = std::chrono::hours(24);
/// A task that polls in a loop is always ready, and would stop the clock for ever. So after a limit
/// of steps, the next timer fires anyway. The limit halves each time, down to the minimum, and is
/// reset when all tasks are waiting.
constexpr std::uint64_t max_step_limit = 1 << 20;
constexpr std::uint64_t min_step_limit = 64;
/// Such a task may also be waiting for one that it keeps from running. So after this many steps
/// without a moment in which all tasks wait, they take turns.
constexpr std::uint64_t most_unfair_steps = 1 << 16;
/// A simulated thief runs on the stack of the task that forks. This bounds how deeply they nest.
constexpr unsigned max_nested_steps = 16;

runtime_options options_of(const run_observer& observer) {
  return {.workers = 1, .on_error = [is_quiet = observer.is_quiet](std::exception_ptr error) {
            // A real process that has died reports nothing.
            const simulator* const running = simulator::current();
            if (is_quiet || (running != nullptr && !running->process().is_alive)) return;
            report_error(nullptr, std::move(error));
          }};
}

}  // namespace

simulator::simulator(run_plan plan, run_observer& observer, std::shared_ptr<io_service> world)
    : scheduler(options_of(observer), std::move(world), {}, true),
      observer_(observer),
      choices_(std::move(plan), observer.deviations),
      schedule_(choices_.schedule()),
      strategy_(choices_.seed()),
      now_ns_(start_time.count()),
      steps_left_(max_step_limit),
      step_limit_(max_step_limit) {
  hosts_.push_back({.name = "test", .timers = workers().front()->timers});
  active_hosts_.push_back(&test_host());
  running_.process = &start_process(test_host());
}

simulator* simulator::current() noexcept {
  return in_simulation() ? static_cast<simulator*>(this_worker().owner) : nullptr;
}

std::exception_ptr simulator::run(const future_core& main) {
  main_ = &main;
  add_ready(*injector.pop(), strategy_.new_actor());
  workers().front()->run();
  return std::exchange(error_, nullptr);
}

void simulator::run_loop(worker&) noexcept {
  while (!is_finished()) {
    if (!is_unwinding_ && main_->is_done()) begin_unwinding();
    if (observer_.steps > observer_.most_steps && !is_unwinding_) {
      fail(make_error<std::length_error>("the simulation has exceeded its limit of steps"));
    }
    agenda_.run_due(now_ns_);
    unwind_the_dead();
    if (steps_left_ == 0) {
      steps_left_ = step_limit_ = std::max(min_step_limit, step_limit_ / 2);
      advance_clock();
    } else if (!ready_.empty()) {
      run_step(take(pick(0)));
    } else if (!is_finished() && (is_unwinding_ || !main_->is_done())) {
      steps_left_ = step_limit_ = max_step_limit;
      busy_steps_ = 0;
      if (!advance_clock() && !break_deadlock()) break;
    }
  }
  io->stop();
}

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

time_point simulator::wait_begins(const waiter& wait) noexcept {
  waiting_.insert_or_assign(&wait, running_.who);
  return now();
}

void simulator::launch(task_root& root, runnable& first, const launch_site& site) {
  // Another thread must not touch the records. collect_ready() refuses its task.
  if (main_ != nullptr && current() != this) return scheduler::launch(root, first, site);
  const task_record* const parent = site.parent != nullptr ? record_of(*site.parent) : nullptr;
  simulated_process& home = parent != nullptr ? *parent->process : process();
  const std::uint64_t number = ++tasks_started_;
  tasks_.insert_or_assign(&root, task_record{number, &home});
  if (site.parent == nullptr) home.outermost_tasks.emplace(number, &root);
  try {
    scheduler::launch(root, first, site);
  } catch (...) {
    home.outermost_tasks.erase(number);
    tasks_.erase(&root);
    throw;
  }
  if (!home.is_alive && std::ranges::count(dead_with_tasks_, &home) == 0) {
    dead_with_tasks_.push_back(&home);
  }
}

void simulator::end_task(task_root& root) noexcept {
  if (const auto ended = tasks_.extract(&root)) {
    ended.mapped().process->outermost_tasks.erase(ended.mapped().number);
  }
  scheduler::end_task(root);
}

simulator::task_record* simulator::record_of(const context& inside) noexcept {
  const auto found = tasks_.find(inside.nearest_scope->task);
  return found != tasks_.end() ? &found->second : nullptr;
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
  const ready_work chosen = std::exchange(ready_[index], ready_.front());
  ready_.pop_front();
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
  std::string outer_teller = std::move(teller_);
  const std::source_location outer_place = step_place_;

  enter(*chosen.process);
  running_ = chosen;
  if (is_telling()) {
    teller_ = describe_actor(chosen);
    step_place_ = users_await_of(*chosen.work);
    note_await(here, {});
    add_event(story_event::role::step, process().host, "runs", {});
  }
  here.run_slice(*chosen.work);
  collect_ready();

  enter(*outer.process);
  running_ = outer;
  teller_ = std::move(outer_teller);
  step_place_ = outer_place;
  note_await(here, outer_await);
  here.next = outer_next;
  here.current = outer_context;
}

simulated_host& simulator::add_host(std::string name, duration clock_offset) {
  simulated_host& added = hosts_.emplace_back(
      simulated_host{hosts_.size(), std::move(name), clock_offset.nanoseconds(), &host_timers_.emplace_back()});
  start_process(added);
  active_hosts_.push_back(&added);
  return added;
}

simulated_process& simulator::start_process(simulated_host& host) {
  const std::uint64_t seed = host.process != nullptr
                                 ? seed_for("restart", host.process->random.draw())
                                 : seed_for("host " + host.name, choices_.seed());
  host.process = &processes_.emplace_back(simulated_process{host, seeded_random(seed)});
  return *host.process;
}

simulated_process& simulator::enter(simulated_process& next) noexcept {
  workers().front()->timers = next.host.timers;
  return *std::exchange(running_.process, &next);
}

void simulator::kill(simulated_process& victim) noexcept {
  victim.is_alive = false;
  dead_with_tasks_.push_back(&victim);
  last_actor_at_.reset();
  for (const ready_work& each : std::exchange(ready_, {})) add_ready(*each.work, each.who);
  unwind_the_dead();
}

void simulator::unwind_the_dead() noexcept {
  do {
    // Unwinding may enter new shields, so this is repeated whenever a batch of steps has run.
    for (simulated_process* each : std::vector(dead_with_tasks_)) each->cancel_everything();
    collect_ready();
    if (dying_.empty()) break;
    for (std::size_t left = dying_.size(); left != 0 && !dying_.empty(); --left) {
      const ready_work next = dying_.front();
      dying_.pop_front();
      run_step(next);
    }
  } while (true);
  std::erase_if(dead_with_tasks_,
                [](const simulated_process* each) { return each->outermost_tasks.empty(); });
}

time_point simulator::now() const noexcept {
  return time_point(std::chrono::nanoseconds(now_ns_)) +
         duration(std::chrono::nanoseconds(process().host.clock_offset_ns));
}

duration simulator::elapsed() const noexcept {
  return std::chrono::nanoseconds(now_ns_) - start_time;
}

void simulator::after(duration delay, std::function<void()> action) {
  agenda_.add((std::chrono::nanoseconds(now_ns_) + delay).nanoseconds(), std::move(action));
}

bool simulator::advance_clock() noexcept {
  std::int64_t next_ns = agenda_.next_due_ns();
  for (const simulated_host* host : active_hosts_) {
    const std::int64_t due_ns = host->timers->next_deadline_ns();
    if (due_ns == timer_wheel::never) continue;
    const duration due = std::chrono::nanoseconds(due_ns);
    next_ns = std::min(next_ns, (due - std::chrono::nanoseconds(host->clock_offset_ns)).count());
  }
  if (next_ns == timer_wheel::never) return false;
  now_ns_ = std::max(now_ns_, next_ns);
  // A timer can run code that removes a host, so this uses no iterator.
  for (std::size_t index = active_hosts_.size(); index-- != 0;) {
    if (index >= active_hosts_.size()) continue;
    const simulated_host& host = *active_hosts_[index];
    enter(*host.process);
    const std::int64_t local_ns = now().time_since_epoch().count();
    if (host.timers->next_deadline_ns() <= local_ns) host.timers->fire_due(local_ns);
  }
  return true;
}

bool simulator::break_deadlock() noexcept {
  const bool was_unwinding = is_unwinding_;
  if (!error_) {
    fail(std::make_exception_ptr(deadlock(
        "deadlock with seed " + std::to_string(choices_.seed()) +
        ": every task waits, no timer is set, and a simulation waits for no other thread\n" +
        dump_tasks(*this))));
  }
  if (!was_unwinding) return true;
  bool has_cancelled = false;
  for (simulated_process& each : processes_) has_cancelled |= each.cancel_everything();
  return has_cancelled;
}

void simulator::fail(std::exception_ptr error) noexcept {
  if (!error_) error_ = std::move(error);
  begin_unwinding();
}

void simulator::begin_unwinding() noexcept {
  if (!std::exchange(is_unwinding_, true)) shut_down(run_state::stop);
}

std::string simulator::describe_actor(const ready_work& work) {
  if (work.work == nullptr) return teller_;
  const task_record* const task = record_of(*work.work->where);
  if (task == nullptr) return "a task";
  const task_root& root = *work.work->where->nearest_scope->task;
  std::string text = root.name ? describe_task(*root.name) : "task " + std::to_string(task->number);
  if (work.who.number != task->first_actor) text += " branch " + std::to_string(work.who.number);
  return text;
}

void simulator::tell_switch(const ready_work& chosen, const ready_work& usual) {
  const auto place_of = [&](const ready_work& each) {
    return each.work != nullptr ? users_await_of(*each.work) : step_place_;
  };
  std::string text = "runs before " + describe_actor(usual);
  if (usual.process != chosen.process) text += " of " + usual.process->host.name;
  if (place_of(usual).line() != 0) text += ", which is at " + short_place(place_of(usual));
  observer_.events->push_back({story_event::role::forced_switch, elapsed().nanoseconds(),
                               chosen.process->host.name, describe_actor(chosen), place_of(chosen),
                               std::move(text)});
}

void simulator::add_event(story_event::role kind, const simulated_host& where, std::string text,
                          std::string_view bytes) {
  story_event event{kind, elapsed().nanoseconds(), where.name, {}, {}, std::move(text)};
  event.sample = sample_of(bytes);
  if (running_.work != nullptr && &where == &process().host) {
    const std::source_location latest = last_await_of(this_worker());
    event.who = teller_;
    event.place = is_users(latest) ? latest : step_place_;
  }
  observer_.events->push_back(std::move(event));
}

}  // namespace forkline::detail
