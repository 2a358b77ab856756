// The scheduler of a simulation. It has one worker, which runs on the caller's thread. It picks
// each runnable at random from those that are ready, and moves the virtual clock to the next timer
// when none is ready.
//
// Every order that it picks is one that a real runtime with several workers could produce. No
// random choice depends on an address or on the depth of the stack, so a seed gives the same run
// with any compiler and options.
#pragma once

#include <forkline/simulate.hpp>

#include <cstdint>
#include <exception>
#include <vector>

#include "runtime/scheduler/scheduler.hpp"
#include "runtime/simulation/seeded_random.hpp"

namespace forkline::detail {

class simulator final : public scheduler {
public:
  explicit simulator(std::uint64_t seed);

  /// Returns the simulator that this thread is running, or null.
  [[nodiscard]] static simulator* current() noexcept;

  [[nodiscard]] std::uint64_t seed() const noexcept { return seed_; }
  [[nodiscard]] std::uint64_t draw_seed() noexcept { return random_.draw(); }

  /// Runs until `main`, which must be the only task so far, has completed and the other tasks have
  /// unwound. Returns the exception that simulate() should throw, or null. Tasks remain afterwards
  /// only if cancellation cannot interrupt their waits.
  [[nodiscard]] std::exception_ptr run(const future_core& main);

private:
  // The worker never polls, so its preemption request is never cleared, and its deque accepts no
  // fork. Every await and every fork therefore takes its slow path and arrives here, at no cost to
  // the fast paths of real runtimes.
  void run_loop(worker& self) noexcept override;
  bool checkpoint(runnable& rest) noexcept override;
  /// Acts as if a thief took the fork: it and other runnables may run before this returns.
  void push_fork(runnable& fork) noexcept override;
  void push_race_child(runnable& child) noexcept override { push_fork(child); }
  void inline_poll() noexcept override {}
  time_point now() const noexcept override;

  /// Runs one time slice of a randomly chosen runnable. Returns false if none is ready.
  bool step() noexcept;
  /// Fires the timers that are due, and moves everything from the scheduler's queues to `ready_`.
  void collect_ready() noexcept;
  /// Moves the clock to the next deadline and fires its timers. Returns false if no timer is armed.
  bool advance_clock() noexcept;
  /// Records a deadlock and cancels the tasks. If they were already cancelled, it cancels the
  /// shielded work too. Returns false if there is nothing left to cancel.
  bool break_deadlock() noexcept;
  void begin_unwinding() noexcept;

  std::uint64_t seed_;
  seeded_random random_;
  std::uint64_t switch_odds_;  // On average, one await in this many lets other runnables run.
  std::int64_t now_ns_;
  std::uint64_t awaits_left_;  // Awaits until the clock moves even though runnables are ready.
  std::uint64_t await_limit_;  // The value that awaits_left_ last started from.
  unsigned nested_steps_ = 0;
  bool is_unwinding_ = false;
  const future_core* main_ = nullptr;
  std::exception_ptr error_;
  std::vector<runnable*> ready_;
};

}  // namespace forkline::detail
