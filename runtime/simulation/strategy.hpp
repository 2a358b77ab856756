// How a seed picks the next runnable of a simulation.
//
// No one way finds every kind of bug, so each seed draws one of these, and its parameter:
//
// - Uniform. At one await in 1, 2, 4, 8 or 64, a random runnable goes next. This finds races that
//   need a switch at one or two exact places, but almost never lets one task get far ahead.
// - Priorities. Each actor gets a random priority, the highest that is ready runs, and now and then
//   it drops below all others. This is probabilistic concurrency testing (Burckhardt and others,
//   ASPLOS 2010). The paper places a few drops among a known number of steps. That number is
//   unknown here, so the seed picks the number of drops and the chance of one at each step.
#pragma once

#include "runtime/simulation/seeded_random.hpp"

#include <cstddef>
#include <cstdint>
#include <deque>

namespace forkline::detail {

class runnable;
struct simulated_process;

/// One line of execution: a task, or a branch that it has forked.
struct actor {
  std::uint64_t number = 0;
  std::int64_t priority = 0;
};

struct ready_work {
  runnable* work;
  actor who;
  simulated_process* process;
};

class strategy {
public:
  explicit strategy(std::uint64_t seed) noexcept;

  [[nodiscard]] actor new_actor() noexcept;

  /// Returns the index of what runs next. `same` is the index of the actor that ran last, or
  /// `ready.size()` if that one is not ready. With `must_be_fair`, no actor is kept waiting for
  /// long.
  [[nodiscard]] std::size_t pick(std::deque<ready_work>& ready, std::size_t same,
                                 bool must_be_fair) noexcept;

private:
  [[nodiscard]] static std::size_t highest_of(const std::deque<ready_work>& ready,
                                              std::size_t same) noexcept;

  seeded_random random_;
  bool uses_priorities_;
  std::uint64_t odds_;  // One step in this many has a switch, or a drop.
  std::uint64_t drops_left_;
  std::uint64_t actors_ = 0;
  std::int64_t lowest_priority_ = 0;
};

}  // namespace forkline::detail
