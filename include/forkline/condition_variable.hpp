// A way for tasks to wait for a change in the data that a mutex guards.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/sync/condition_wait.hpp>
#include <forkline/mutex.hpp>

#include <concepts>
#include <type_traits>
#include <utility>

namespace forkline {

/// A condition variable for forkline's `mutex`. Tasks are notified in the order in which they began
/// to wait, and there are no spurious wake-ups.
///
/// It is not tied to a thread or a runtime. Any thread may notify, with or without holding the
/// mutex.
class condition_variable {
public:
  constexpr condition_variable() noexcept = default;
  condition_variable(const condition_variable&) = delete;
  condition_variable& operator=(const condition_variable&) = delete;
  /// Aborts the process if a task is waiting to be notified. The variable may be destroyed as soon
  /// as all its waiters have been notified, even if they have not yet run.
  ~condition_variable();

  void notify_one() noexcept;
  void notify_all() noexcept;

  /// Unlocks the mutex, waits to be notified, and locks the mutex again. The wait borrows the
  /// condition variable, the guard and its mutex. The await throws `usage_error` if `lock` does not
  /// hold a mutex.
  ///
  /// However the wait completes, `lock` holds the mutex afterwards: a cancelled wait also has to
  /// lock it again first. A wait that was notified completes normally even if it is cancelled too,
  /// so no notification is lost.
  detail::condition_wait wait(mutex::guard& lock) noexcept {
    return {waiters_, lock.held_.permits()};
  }

  /// Repeats wait(lock) until `ready()` returns true. The predicate is copied, and is called with
  /// the mutex held, first before any waiting.
  template <class F>
    requires std::predicate<std::decay_t<F>&>
  detail::predicate_wait<std::decay_t<F>> wait(mutex::guard& lock, F&& ready) {
    detail::refuse_temporary_closures<F>();
    return {waiters_, lock.held_.permits(), std::forward<F>(ready)};
  }

private:
  detail::wait_queue waiters_;
};

}  // namespace forkline
