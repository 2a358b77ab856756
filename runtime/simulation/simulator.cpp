#include "runtime/simulation/simulator.hpp"

#include <algorithm>
#include <chrono>
#include <memory>
#include <string>
#include <utility>

#include "runtime/diagnostics/dump.hpp"

namespace forkline::detail {
namespace {

/// The virtual clock starts well after its epoch, so that a task can compute earlier times.
constexpr std::chrono::nanoseconds start_time = std::chrono::hours(24);
/// A task that polls in a loop is always ready, and would stop the clock for ever. So after a limit
/// of steps, the next timer fires anyway. The limit halves each time, down to the minimum, and is
/// reset when all tasks are waiting.
constexpr std::uint64_t max_step_limit = 1 << 20;
constexpr std::uint64_t min_step_limit = 64;

/// A future may report its error after the simulator has gone.
runtime_options options_of(const run_observer& observer) {
  const auto on_error = [is_quiet = observer.is_quiet](std::exception_ptr error) {
    simulator* const running = simulator::current();
    if (running != nullptr && running->takes_error(error)) return;
    if (!is_quiet) report_error(nullptr, std::move(error));
  };
  return {.workers = 1, .on_error = on_error};
}

}  // namespace

simulator::simulator(run_plan plan, run_observer& observer, std::shared_ptr<io_service> world)
    : scheduler(options_of(observer), std::move(world), {}, scheduler_kind::simulated),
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
    collect_ready();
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

bool simulator::takes_error(const std::exception_ptr& error) noexcept {
  if (!process().is_alive) return true;  // A real process that has died reports nothing.
  if (!on_error || is_unwinding_) return false;
  try {
    on_error(error);
  } catch (...) {
    fail(std::current_exception());
  }
  return true;
}

void simulator::fail(std::exception_ptr error) noexcept {
  if (!error_) error_ = std::move(error);
  begin_unwinding();
}

void simulator::begin_unwinding() noexcept {
  if (!std::exchange(is_unwinding_, true)) shut_down(run_state::stop);
}

}  // namespace forkline::detail
