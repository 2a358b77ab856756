#include "runtime/simulation/simulator.hpp"

#include <algorithm>
#include <chrono>
#include <memory>
#include <string>
#include <utility>

#include "runtime/diagnostics/dump.hpp"
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {
namespace {

/// The virtual clock starts well after its epoch, so that a task can compute earlier times.
constexpr std::chrono::nanoseconds start_time = std::chrono::hours(24);
/// A task that polls in a loop is always ready, and would stop the clock for ever. So after a limit
/// of awaits, the next timer fires anyway. The limit halves each time, down to the minimum, and is
/// reset when all tasks are waiting.
constexpr std::uint64_t max_await_limit = 1 << 20;
constexpr std::uint64_t min_await_limit = 64;
/// A simulated thief runs on the stack of the task that forks. This bounds how deeply they nest.
constexpr unsigned max_nested_steps = 16;

/// The I/O service of a simulation. It has no events, and real I/O refuses to start on it.
class no_io final : public io_service, driver {
public:
  driver& driver_of(std::size_t) noexcept override { return *this; }
  io_backend backend() const noexcept override { return io_backend::automatic; }
  std::string reason() const override { return "a simulation does no real I/O"; }
  void stop() noexcept override {}

private:
  void poll() noexcept override {}
  void wait(std::int64_t) noexcept override {}
  void wake() noexcept override {}
  void catch_up() noexcept override {}
};

/// Cancels every context that is not cancelled yet, which after shutdown means the shields and all
/// that is below them. Returns true if there was any.
bool cancel_shields(live_tasks& tasks) {
  std::vector<context*> nodes;
  for (task_list& list : tasks.lists()) nodes.push_back(&list);
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    const spin_guard guard(nodes[index]->lock);
    for (tree_node* child = nodes[index]->children.front(); child != nullptr;
         child = child->link.next) {
      if (child->kind != node_kind::waiter) nodes.push_back(static_cast<context*>(child));
    }
  }
  std::erase_if(nodes, [](const context* node) { return node->has(context::is_cancelled); });
  for (context* node : nodes) cancel(*node);
  return !nodes.empty();
}

}  // namespace

simulator::simulator(std::uint64_t seed)
    : scheduler({.workers = 1}, std::make_shared<no_io>(), {}, true),
      seed_(seed),
      random_(seed),
      // The seed picks the odds, because some races need a switch at every await, and others need a
      // long run without one.
      switch_odds_(std::uint64_t{1} << random_.below(4)),
      now_ns_(start_time.count()),
      awaits_left_(max_await_limit),
      await_limit_(max_await_limit) {}

simulator* simulator::current() noexcept {
  return in_simulation() ? static_cast<simulator*>(this_worker().owner) : nullptr;
}

std::exception_ptr simulator::run(const future_core& main) {
  main_ = &main;
  ready_.push_back(injector.pop());
  workers().front()->run();
  return std::exchange(error_, nullptr);
}

time_point simulator::now() const noexcept { return time_point(std::chrono::nanoseconds(now_ns_)); }

void simulator::run_loop(worker&) noexcept {
  while (!is_finished()) {
    if (!is_unwinding_ && main_->is_done()) {
      begin_unwinding();
    } else if (awaits_left_ == 0) {
      awaits_left_ = await_limit_ = std::max(min_await_limit, await_limit_ / 2);
      advance_clock();
    } else if (!step()) {
      awaits_left_ = await_limit_ = max_await_limit;
      if (!advance_clock() && !break_deadlock()) return;
    }
  }
}

bool simulator::checkpoint(runnable& rest) noexcept {
  worker& here = worker::here();
  if (awaits_left_ != 0) --awaits_left_;
  if (awaits_left_ == 0 || random_.one_in(switch_odds_)) {
    rest.where = here.current;
    ready_.push_back(&rest);
  } else {
    here.next = &rest;
  }
  return true;
}

void simulator::push_fork(runnable& fork) noexcept {
  ready_.push_back(&fork);
  if (nested_steps_ == max_nested_steps) return;
  worker& here = worker::here();
  context* const forking = here.current;
  ++nested_steps_;
  while (random_.one_in(2) && step()) {
  }
  --nested_steps_;
  here.current = forking;
}

bool simulator::step() noexcept {
  collect_ready();
  if (ready_.empty()) return false;
  std::swap(ready_[random_.below(ready_.size())], ready_.back());
  runnable& chosen = *ready_.back();
  ready_.pop_back();
  worker::here().run_slice(chosen);
  return true;
}

void simulator::collect_ready() noexcept {
  worker& here = worker::here();
  injector.push(here.mailbox.take(SIZE_MAX));
  while (runnable* foreign = injector.pop()) {
    ready_.push_back(foreign);
    if (!error_) {
      error_ = std::make_exception_ptr(usage_error(
          "another thread woke a task of this simulation, which no seed can replay: do that work "
          "in a task, or in run_blocking"));
    }
    begin_unwinding();
  }
  here.events.timers.fire_due(now_ns_);
  run_queue queued;
  lane& only = here.lanes.plain;
  for (const queue_kind kind : movable_kinds) {
    while (runnable* next = only.steal(kind)) queued.push(*next);
  }
  queued.push(only.pinned.take(SIZE_MAX));
  while (runnable* next = queued.pop()) ready_.push_back(next);
}

bool simulator::advance_clock() noexcept {
  timer_queue& timers = worker::here().events.timers;
  const std::int64_t next_ns = timers.next_deadline_ns();
  if (next_ns == timer_wheel::never) return false;
  now_ns_ = std::max(now_ns_, next_ns);
  timers.fire_due(now_ns_);
  return true;
}

bool simulator::break_deadlock() noexcept {
  if (!error_) {
    error_ = std::make_exception_ptr(deadlock(
        "deadlock with seed " + std::to_string(seed_) +
        ": every task waits, no timer is set, and a simulation waits for no other thread\n" +
        dump_tasks(*this)));
  }
  if (is_unwinding_) return cancel_shields(tasks);
  begin_unwinding();
  return true;
}

void simulator::begin_unwinding() noexcept {
  is_unwinding_ = true;
  shut_down(run_state::stop);
}

}  // namespace forkline::detail
