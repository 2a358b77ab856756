// The scheduler of a simulation. It has one worker, which runs on the caller's thread. Each step
// runs one of the runnables that are ready, up to its next await. When none is ready, the virtual
// clock moves to the next timer or entry of the agenda.
//
// The plainest order (see choices.hpp) keeps running the same actor for as long as it is ready, and
// otherwise takes the runnable that is first in line. A strategy deviates from that.
//
// Every order that it picks is one that real runtimes with several workers could produce. No choice
// depends on an address or on the depth of the stack, so a seed gives the same run with any
// compiler and options.
#pragma once

#include <forkline/simulate.hpp>

#include <concepts>
#include <cstdint>
#include <deque>
#include <exception>
#include <unordered_map>
#include <vector>

#include "runtime/scheduler/scheduler.hpp"
#include "runtime/simulation/agenda.hpp"
#include "runtime/simulation/choices.hpp"
#include "runtime/simulation/hosts.hpp"
#include "runtime/simulation/story.hpp"
#include "runtime/simulation/strategy.hpp"

namespace forkline::detail {

/// What a search wants to learn from a run, and to impose on it.
struct run_observer {
  std::vector<deviation>* deviations = nullptr;
  story* events = nullptr;
  /// Nothing is printed: neither errors that nobody awaits, nor the standard streams.
  bool is_quiet = false;
  /// The run fails after this many steps.
  std::uint64_t most_steps = UINT64_MAX;
  /// Receives the number of steps.
  std::uint64_t steps = 0;
};

class simulator final : public scheduler {
public:
  /// `observer` must live until run() returns.
  simulator(run_plan plan, run_observer& observer, std::shared_ptr<io_service> world);

  /// Returns the simulator that this thread is running, or null.
  [[nodiscard]] static simulator* current() noexcept;

  /// Runs until `main`, which must be the only task so far, has completed and the other tasks have
  /// unwound. Returns the exception that simulate() should throw, or null. Tasks remain afterwards
  /// only if cancellation cannot interrupt their waits.
  [[nodiscard]] std::exception_ptr run(const future_core& main);

  /// Cancels every task, and makes run() return `error`, unless something has failed before.
  void fail(std::exception_ptr error) noexcept;
  [[nodiscard]] bool is_quiet() const noexcept { return observer_.is_quiet; }
  [[nodiscard]] bool is_unwinding() const noexcept { return is_unwinding_; }

  /// Drops an error that nobody awaits, or gives it to `on_error`. Otherwise it returns false.
  [[nodiscard]] bool takes_error(const std::exception_ptr& error) noexcept;
  std::function<void(std::exception_ptr)> on_error;

  [[nodiscard]] detail::choices& choices() noexcept { return choices_; }

  // Time.

  /// The time since the start of the simulation. Unlike now(), it is the same on every host.
  [[nodiscard]] duration elapsed() const noexcept;
  /// Calls `action` after `delay`, between two steps. It must not throw.
  void after(duration delay, std::function<void()> action);

  // Hosts. They and their processes live as long as the simulator.

  [[nodiscard]] simulated_host& test_host() noexcept { return hosts_.front(); }
  /// The host has a process already.
  [[nodiscard]] simulated_host& add_host(std::string name, duration clock_offset);
  /// Its process must be dead.
  void remove_host(simulated_host& host) noexcept { std::erase(active_hosts_, &host); }
  simulated_process& start_process(simulated_host& host);
  /// Cancels all that `victim` runs, and unwinds it before returning, except for a task that is
  /// on the caller's stack. Returns false if a task is left that waits for something else.
  bool kill(simulated_process& victim) noexcept;

  /// The process that the running code belongs to, and that new tasks join.
  [[nodiscard]] simulated_process& process() const noexcept { return *running_.process; }
  /// Changes that, and returns the previous one.
  simulated_process& enter(simulated_process& next) noexcept;

  // The story.

  /// Adds an event, if a story is being kept. Only then is `describe` called, for a phrase such as
  /// "sends 5 bytes to b:80". `bytes` is what was transferred.
  template <std::invocable F>
  void tell(story_event::role kind, const simulated_host& where, F describe,
            std::string_view bytes = {}) {
    if (is_telling()) add_event(kind, where, describe(), bytes);
  }
  /// Like tell(), for something that happens to the host as a whole. It names no task.
  void announce(story_event::role kind, const simulated_host& where, std::string text);

private:
  struct task_record {
    std::uint64_t number;
    simulated_process* process;
    std::uint64_t first_actor = 0;
  };

  // The worker never polls, so its preemption request is never cleared, and its deque accepts no
  // fork. Every await and every fork therefore takes its slow path and arrives here, at no cost to
  // the fast paths of real runtimes.
  void run_loop(worker& self) noexcept override;
  bool checkpoint(runnable& rest) noexcept override;
  /// Acts as if a thief took the fork: it and other runnables may run before this returns.
  void push_fork(runnable& fork) noexcept override;
  void push_race_child(runnable& child) noexcept override;
  void inline_poll() noexcept override {}
  bool has_crashed() const noexcept override { return !process().is_alive; }
  void yield(turn_wait& rest) noexcept override;
  time_point wait_begins(const waiter& wait) noexcept override;
  time_point now() const noexcept override;
  void launch(task_root& root, runnable& first, const launch_site& site) override;
  void end_task(task_root& root) noexcept override;

  [[nodiscard]] task_record* record_of(const context& inside) noexcept;
  void add_ready(runnable& work, actor who) noexcept;
  /// Moves everything from the scheduler's queues to `ready_` or `dying_`.
  void collect_ready() noexcept;
  /// Returns an index into `ready_`, which is not empty. If the actor that ran last is not ready,
  /// the plainest choice is `otherwise`.
  [[nodiscard]] std::size_t pick(std::size_t otherwise) noexcept;
  [[nodiscard]] ready_work take(std::size_t index) noexcept;
  /// It may be called inside another step, which goes on afterwards.
  void run_step(const ready_work& chosen) noexcept;
  void unwind_the_dead() noexcept;
  /// Fails the simulation, and never runs those tasks again.
  void abandon_the_dying() noexcept;

  /// Moves the clock to the next deadline and fires its timers. Returns false if there is none.
  bool advance_clock() noexcept;
  /// Records a deadlock and cancels the tasks. If they were already cancelled, it cancels the
  /// shielded work too. Returns false if there is nothing left to cancel.
  bool break_deadlock() noexcept;
  void begin_unwinding() noexcept;

  [[nodiscard]] bool is_telling() const noexcept {
    return observer_.events != nullptr && !is_unwinding_ && running_.process->is_alive;
  }
  [[nodiscard]] teller teller_of(const ready_work& ready);
  void tell_switch(const ready_work& chosen, const ready_work& usual);
  void add_event(story_event::role kind, const simulated_host& where, std::string text,
                 std::string_view bytes);

  run_observer& observer_;
  detail::choices choices_;
  choice_stream& schedule_;
  strategy strategy_;
  const future_core* main_ = nullptr;
  bool is_unwinding_ = false;
  std::exception_ptr error_;

  std::int64_t now_ns_;
  agenda agenda_;
  std::uint64_t steps_left_;      // Steps until the clock moves even though runnables are ready.
  std::uint64_t step_limit_;      // The value that steps_left_ last started from.
  std::uint64_t busy_steps_ = 0;  // Steps since all tasks were last waiting.

  std::deque<simulated_host> hosts_;
  std::vector<simulated_host*> active_hosts_;
  std::deque<timer_queue> host_timers_;
  std::deque<simulated_process> processes_;
  std::vector<simulated_process*> dead_with_tasks_;

  // Addresses serve only as keys, and nothing iterates over these. An entry of `waiting_` outlives
  // its waiter, so every way to queue a waiter must first write a new one.
  std::unordered_map<const task_root*, task_record> tasks_;
  std::unordered_map<const waiter*, actor> waiting_;
  std::uint64_t tasks_started_ = 0;

  std::deque<ready_work> ready_;
  std::deque<ready_work> dying_;  // The runnables of dead processes. They run before all others.
  ready_work running_{};          // `work` is null between steps.
  std::uint64_t last_actor_ = 0;
  std::optional<std::size_t> last_actor_at_;  // Its index in `ready_`, if it is there.
  unsigned nested_steps_ = 0;
  teller teller_;  // Of `running_`, if a story is being kept.
};

}  // namespace forkline::detail
