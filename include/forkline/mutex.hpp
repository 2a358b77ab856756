// A lock that a task may hold across a co_await.
#pragma once

#include <forkline/detail/sync/lock_core.hpp>
#include <forkline/result.hpp>

#include <utility>

namespace forkline {

class condition_variable;

/// A fair mutex for tasks: unlocking hands it to the task that has waited longest. It is not
/// recursive.
///
/// It is not tied to a thread or a runtime. Any thread may call the members that do not wait.
/// A task dump shows which task took the lock that others wait for.
class mutex {
public:
  /// Holds the lock until the guard is destroyed, assigned to or unlocked. The mutex must outlive
  /// it.
  class [[nodiscard]] guard {
  public:
    /// Creates a guard that holds no lock.
    guard() = default;

    /// Unlocks the mutex. It does nothing if the guard holds no lock.
    void unlock() noexcept { held_.release(); }
    [[nodiscard]] bool owns_lock() const noexcept { return held_.is_held(); }

  private:
    friend condition_variable;
    friend detail::permit_wait<guard>;
    explicit guard(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_lock held_;
  };

  constexpr mutex() noexcept : core_(1) {}
  mutex(const mutex&) = delete;
  mutex& operator=(const mutex&) = delete;
  /// Aborts the process if the mutex is locked.
  ~mutex();

  /// Waits for the lock and yields a guard that holds it. The wait borrows the mutex. If it is
  /// cancelled, it either yields the guard anyway or does not take the lock.
  detail::permit_wait<guard> scoped_lock() noexcept { return {core_, 1, "a mutex"}; }

  /// Takes the lock if it is free. Otherwise it returns std::errc::resource_unavailable_try_again.
  result<guard> try_lock() noexcept;

  void lock() = delete;  // It cannot block: write auto guard = co_await mutex.scoped_lock().

private:
  detail::lock_core core_;
};

template <>
inline constexpr bool detail::must_be_held<mutex::guard> = true;

inline result<mutex::guard> mutex::try_lock() noexcept {
  return detail::permit_wait<guard>::try_without_waiting(core_, 1);
}

}  // namespace forkline
