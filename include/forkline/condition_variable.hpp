// Waiting for a change in what a mutex guards.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/sync/condition_wait.hpp>
#include <forkline/mutex.hpp>

#include <concepts>
#include <type_traits>
#include <utility>

namespace forkline {

/// Waiters are notified in order, and never spuriously. It belongs to no thread or runtime, and any
/// thread may notify, with or without the lock.
class condition_variable {
public:
  constexpr condition_variable() noexcept = default;
  condition_variable(const condition_variable&) = delete;
  condition_variable& operator=(const condition_variable&) = delete;
  /// Aborts if a task waits for it. Once all are notified it may be destroyed.
  ~condition_variable();

  void notify_one() noexcept;
  void notify_all() noexcept;

  /// Unlocks, waits to be notified, and locks again. Borrows the variable, the guard and its mutex.
  /// However it ends, `lock` holds the mutex: a cancelled wait first waits for that. One that was
  /// notified ends normally, so no notification is lost. An empty guard is a `usage_error`.
  detail::condition_wait wait(mutex::guard& lock) noexcept { return {waiters_, lock.held_}; }

  /// The same, until `ready()` is true. It is copied, and called with the mutex held.
  template <class F>
    requires std::predicate<std::decay_t<F>&>
  detail::predicate_wait<std::decay_t<F>> wait(mutex::guard& lock, F&& ready) {
    detail::refuse_temporary_closures<F>();
    return {waiters_, lock.held_, std::forward<F>(ready)};
  }

private:
  detail::wait_queue waiters_;
};

}  // namespace forkline
