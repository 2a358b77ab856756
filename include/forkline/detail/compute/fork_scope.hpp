// Gives the forks that a block of code makes a place of their own in the cancellation tree.
#pragma once

#include <forkline/detail/compute/hand_over.hpp>

#include <exception>

namespace forkline::detail {

/// While this exists, the caller's forks, and the thieves that take them, run below the context
/// that was current when it was made. It does nothing outside compute().
class fork_scope : protected hand_over {
public:
  fork_scope() noexcept : outer_(this_worker().computing) {
    if (outer_ == nullptr) return;
    worker_core& worker = this_worker();
    open(*worker.current, outer_->stack());
    worker.computing = this;
    worker.current = &body();
  }
  fork_scope(fork_scope&&) = delete;

  ~fork_scope() {
    if (outer_ == nullptr) return;
    worker_core& worker = this_worker();
    worker.computing = outer_;
    worker.current = parent;
    close();
  }

private:
  hand_over* outer_;
};

/// The functions of a range of indices. They are forked in pairs, and an exception must not wait to
/// unwind through those before it cancels the rest and counts as first.
class fork_group : fork_scope {
public:
  /// If the group is the work of a fork that was stolen, `stolen` fails as soon as the group does.
  explicit fork_group(fork_state* stolen) noexcept : stolen_(stolen) {}

  /// Call this in a catch block, on any of the group's stacks. It records the exception, cancels
  /// the group, and throws `cancelled`.
  [[noreturn, gnu::cold]] void fail();
  /// Call this in a catch block, once all the functions have ended. It throws the first exception.
  [[noreturn, gnu::cold]] void rethrow_first();

private:
  void record_failure() noexcept;

  fork_state* stolen_;
  std::exception_ptr first_;  // Written by whoever sets the flag `has_exception`.
};

}  // namespace forkline::detail
