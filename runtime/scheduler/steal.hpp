// How a worker with nothing of its own takes work from the others.
//
// It visits every worker, from a random one on. From a victim it takes half of the woken tasks, or
// else one spawned task, one preempted task or one fork. It leaves a victim's only runnable alone
// unless the victim stays in the same slice, because the victim is usually about to run it.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <cstdint>

namespace forkline::detail {

class worker;

/// Only the worker's own thread uses it.
class thief {
public:
  explicit thief(std::uint32_t seed) noexcept : random_(seed) {}

  /// Counts the worker as searching (see idle_set.hpp), and returns what it stole, or null.
  [[nodiscard]] runnable* search(worker& self) noexcept;
  /// For a worker that has found work. The last searcher wakes another if work is left.
  void end_search(worker& self) noexcept;

  bool is_searching = false;
  bool expects_forks = false;  // It has pushed or stolen a fork since it last parked.
  std::uint64_t slice_at_waking = 0;

private:
  [[nodiscard]] runnable* steal_from(worker& victim, worker& self) noexcept;

  std::uint32_t random_;
  std::int64_t stole_task_ns_ = 0;  // When it stole a spawned task. The next search clears it.
};

}  // namespace forkline::detail
