// The loop of a simulation: it picks each job by the seed, and moves the clock when none is ready.
//
// Every order that it picks is one that a pool of workers could produce. No draw depends on an
// address or on the depth of the stack, so a seed replays with any compiler and options.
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

  /// Of this thread, or null.
  [[nodiscard]] static simulator* current() noexcept;

  [[nodiscard]] std::uint64_t seed() const noexcept { return seed_; }
  [[nodiscard]] std::uint64_t draw_seed() noexcept { return random_.draw(); }

  /// `main` is the only task so far. Returns what to throw, or null. Tasks are left only if no
  /// cancellation can end their waits.
  [[nodiscard]] std::exception_ptr run(const future_core& main);

private:
  // The only worker never polls, so its preemption request always stands, and it offers no fork to
  // thieves. Every await and every fork therefore takes its slow path and arrives here, at no cost
  // to the fast paths of real runtimes.
  void run_loop(worker& self) noexcept override;
  bool checkpoint(runnable& rest) noexcept override;
  /// Acts as if a thief took the fork: it and other runnables may run before this returns.
  void push_fork(runnable& fork) noexcept override;
  void push_race_child(runnable& child) noexcept override { push_fork(child); }
  void inline_poll() noexcept override {}
  time_point now() const noexcept override;

  /// False if no job is ready.
  bool step() noexcept;
  void collect_ready() noexcept;
  /// False if no timer is set.
  bool advance_clock() noexcept;
  /// False if there is nothing left to try.
  bool break_deadlock() noexcept;
  void begin_unwinding() noexcept;

  std::uint64_t seed_;
  seeded_random random_;
  std::uint64_t switch_odds_;  // An await lets others run one time in so many.
  std::int64_t now_ns_;
  std::uint64_t awaits_left_;  // Until the clock moves although jobs are ready.
  std::uint64_t await_limit_;
  unsigned nested_steps_ = 0;
  bool is_unwinding_ = false;
  const future_core* main_ = nullptr;
  std::exception_ptr error_;
  std::vector<runnable*> ready_;
};

}  // namespace forkline::detail
