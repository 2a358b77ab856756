// How a long slice is cut short, so that timers, sockets and other tasks get the worker.
//
// Preemption is cooperative. Every await compares the stack pointer with the worker's
// `stack_limit`, and a preemption request sets that limit to its maximum, so the next await calls
// checkpoint(). A request comes from the monitor's tick, from a task that has spent its budget of
// waits that completed at once, or from an inline poll after which other work should go first.
//
// checkpoint() ends the batch, which polls and clears the request. If other work should go first,
// it then queues the rest of the slice, with its unstarted forks. Where depends on how long the
// task has run since it last waited:
//
// - For the first tick it is young, and gives way only to another group. Most requests end sooner.
// - Then it has begun. It gives way to fresh work, but not to tasks that began after it.
// - After half the horizon it has sunk, and takes turns of half a tick with the others that have.
//   It sinks sooner if it goes on completing waits, like a connection whose next request is ready.
//
// Any slice ends if the poll has postponed cancellations (event_sources.hpp), or if a hosted worker
// has to give its thread back (hosted.hpp). One that would have gone on whatever else is queued is
// then queued as a woken task.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <algorithm>
#include <cstdint>
#include <optional>

#include "runtime/scheduler/pace.hpp"
#include "runtime/scheduler/time_shares.hpp"

namespace forkline::detail {

class worker;

/// Only the worker's own thread uses it.
class preemptor {
public:
  /// These implement the functions of the same names in worker_core.hpp.
  [[nodiscard]] bool checkpoint(worker& self, runnable& rest) noexcept;
  void inline_poll(worker& self) noexcept;

  /// For a switch to another stack. It keeps a request that is pending, and returns the old limit.
  std::uintptr_t exchange_nesting_limit(worker& self, std::uintptr_t limit) noexcept;

  /// The worker's `stack_limit` while there is no request.
  [[nodiscard]] std::uintptr_t limit_without_request() const noexcept {
    return std::max(nesting_limit, lowest_limit);
  }

  std::uintptr_t nesting_limit = 0;  // Awaits that nest beyond this address are unwound.
  // Only a hosted worker changes these two. See hosted.hpp.
  std::uintptr_t lowest_limit = 0;
  std::int64_t leaves_at_ns = INT64_MAX;  // From then on, every review ends its slice.

private:
  class preempted_slice;

  /// What is known of a task since it last waited. It goes with the task when that is preempted.
  struct history {
    /// False while it is young, and when it has just been cancelled and so has only to unwind.
    [[nodiscard]] bool waits_its_turn() const noexcept {
      return kind && !(was_cancelled && used_ns - cancelled_at_ns < tuning::tick_ns);
    }

    std::int64_t used_ns = 0;
    std::int64_t turn_ns = 0;        // Of the current turn.
    std::int64_t overrun_ns = 0;     // By how much the last turn was too long.
    std::int64_t owed_ns = 0;        // For turns that were too long.
    std::optional<queue_kind> kind;  // The queue that it belongs in. Empty while it is young.
    bool is_at_front = false;        // Whether it is the one of that queue whose turn it is.
    bool was_cancelled = false;
    std::int64_t cancelled_at_ns = 0;  // What `used_ns` was when that was first seen.
    std::uint32_t budget = 0;          // The worker's, at the last review.
    // The newest fork when a budget was last spent, and how many budgets in a row it has waited.
    const runnable* waiting_fork = nullptr;
    std::uint32_t budgets_waited = 0;
  };

  /// Ends the batch, and returns true if other work should go first.
  [[nodiscard]] bool review(worker& self, std::int64_t now_ns, bool has_spent_budget) noexcept;
  /// Whether the slice that was last reviewed must end, whatever else is queued.
  [[nodiscard]] bool must_pause(const worker& self) const noexcept;
  void age(worker& self, std::int64_t now_ns, bool has_spent_budget) noexcept;
  [[nodiscard]] bool has_lost_its_turn(worker& self) noexcept;
  void end_turn() noexcept;
  [[nodiscard]] bool is_holding_up_a_fork(worker& self) noexcept;
  [[nodiscard]] bool has_been_held_up(const runnable& rest) const noexcept;
  [[nodiscard]] static bool give_way(worker& self, runnable& rest, bool with_forks) noexcept;

  history running_;
  std::uint64_t reviewed_slice_ = 0;  // The slice that `running_` describes.
  std::int64_t reviewed_ns_ = 0;
  inline_poll_pace pace_;
};

}  // namespace forkline::detail
