// How a long slice is cut short, so that timers, sockets and other tasks get the worker.
//
// Preemption is cooperative. Every await compares the stack pointer with the worker's
// `stack_limit`, and a preemption request sets that limit to its maximum, so the next await calls
// checkpoint(). A request comes from the monitor's tick, from a task that has spent its budget of
// waits that completed at once, or from an inline poll that woke something.
//
// checkpoint() polls, which clears the request. If other work is waiting, it then moves the rest of
// the slice, with its unstarted forks, to the back of the preempted queue.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include "runtime/scheduler/pace.hpp"

namespace forkline::detail {

class worker;

/// Only the worker's own thread uses it.
class preemptor {
public:
  /// These implement the functions of the same names in worker_core.hpp.
  [[nodiscard]] bool checkpoint(worker& self, runnable& rest) noexcept;
  void inline_poll(worker& self) noexcept;

  /// That slice resumes a preempted task, so it gives way at the first request, not the second.
  void allow_at_once(std::uint64_t slice) noexcept { slice_at_checkpoint_ = slice; }
  /// That slice was picked ahead of urgent work so as not to starve. Inline polls leave it alone.
  void spare_overdue(std::uint64_t slice) noexcept { overdue_slice_ = slice; }

  std::uintptr_t nesting_limit = 0;  // The worker's `stack_limit` while there is no request.
  std::int64_t polled_ns = 0;        // The time of the worker's last poll, inline or not.

private:
  class preempted_slice;

  /// The newest fork when a budget was last spent, and how many budgets in a row it has waited.
  struct waiting_fork {
    const runnable* fork = nullptr;
    std::uint32_t budgets = 0;
  };

  [[nodiscard]] bool is_holding_up_a_fork(worker& self) noexcept;

  std::uint64_t slice_at_checkpoint_ = 0;
  std::uint64_t overdue_slice_ = 0;
  inline_poll_pace pace_;
  waiting_fork passed_over_;
};

}  // namespace forkline::detail
