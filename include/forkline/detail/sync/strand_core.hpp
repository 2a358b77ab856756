// The right to run a slice on a strand, and the runnables that wait for it.
//
// A worker calls enter() before each slice of the strand's work, and leave() after it. A runnable
// that finds the strand taken joins its queue, and the worker goes on to other work. leave() makes
// the oldest of those the heir, and queues it on its runtime as a woken task. The strand stays
// taken until the heir has entered, so nothing overtakes it.
//
// The lock orders each slice after the one before.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/cancel/locals.hpp>

namespace forkline::detail {

class strand_core {
public:
  /// Puts a scope that was just entered on this strand. `values` must live as long as the scope.
  void bind(cancel_scope& scope, scope_values& values) noexcept;
  /// The strand of a scope that is on one.
  [[nodiscard]] static strand_core& of(const cancel_scope& scope) noexcept;

  /// Returns true if the caller may run `first` now. Otherwise the strand has taken it over.
  [[nodiscard]] bool enter(runnable& first) noexcept;
  void leave() noexcept;
  [[nodiscard]] bool has_waiters() noexcept {
    const spin_guard guard(lock_);
    return oldest_ != nullptr;
  }

private:
  spin_lock lock_;
  bool is_taken_ = false;
  const runnable* heir_ = nullptr;
  runnable* oldest_ = nullptr;
  runnable* newest_ = nullptr;
};

}  // namespace forkline::detail
