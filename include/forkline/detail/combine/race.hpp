// The state that the children of when_any() and first_success() share.
//
// A race starts all of its children, cancels the rest once one has won, and then waits until every
// child has completed, so that none outlives the call. The children may complete on several workers
// at once, and even before the last of them has been started.
//
// The race is the cancellation scope in which the children run, so cancelling it cancels the
// losers. In when_any(), any completion does that. In first_success(), only a success does.
//
// `pending_` starts at the number of children plus one. The extra count belongs to the worker that
// starts them, and keeps the race from finishing while that worker still uses it. Each child calls
// arrive() when it has completed, and the starting worker calls it when it has started or queued
// them all. Whoever brings the count to zero delivers the result and resumes the parent. Anyone
// else must not touch the race after arriving, because the parent may already have destroyed it.
//
// A child that completes at once cancels those that have not started. In a fixed order of starts, a
// loop over a child that is always ready would therefore never see the later ones. So each race
// favours one child, drawn at random, and starts it before the others can cancel it. Taking turns
// would not do, because a race cannot tell which earlier race came from the same loop.
//
// Unlike a join, a race has no fast path: it is always linked into the tree, and always counts.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <atomic>
#include <cstddef>
#include <exception>

namespace forkline::detail {

class race : public cancel_scope {
public:
  /// Returns the parent's slot, for task dumps.
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  /// Links the race into the tree and makes it the worker's current context. `count` is the number
  /// of children.
  void open(slot_base& out, std::size_t count) noexcept;
  /// For when_any(): records how `child` completed, cancels the other children and returns
  /// arrive().
  [[nodiscard]] bool child_completed(slot_base& child) noexcept;
  /// For first_success(): if `child` threw a `usage_error`, records that as when_any() records any
  /// exception, cancels the other children and returns true.
  [[nodiscard]] bool note_misuse(slot_base& child) noexcept;
  /// Gives up one count. Returns true if it was the last, and the caller must then finish the race.
  /// If it returns false, *this may be gone.
  [[nodiscard]] bool arrive() noexcept {
    // Acquire and release: pairs with the other calls, so the last sees what every child wrote.
    return std::atomic_ref(pending_).fetch_sub(1, std::memory_order_acq_rel) == 1;
  }
  /// Unlinks the race and restores the parent's context. Returns true if child_completed() saw a
  /// value, and then an exception goes to `on_error`. Otherwise it writes the first exception to
  /// `out_`, or a cancellation if there was none.
  [[nodiscard]] bool close() noexcept;

  slot_base* out_ = nullptr;

private:
  void note_exception(slot_base& child) noexcept;

  std::size_t pending_ = 0;
  std::exception_ptr first_exception_;  // Written by the first child to throw; read by close().
};

}  // namespace forkline::detail
