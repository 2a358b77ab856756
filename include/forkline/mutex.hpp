// A lock that a task may hold across a co_await.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>
#include <forkline/result.hpp>

#include <utility>

namespace forkline {

class condition_variable;

/// Fair: an unlock hands it to the task that has waited longest. Not recursive. It belongs to no
/// thread or runtime, and whatever does not wait may be called from any thread.
class mutex {
public:
  /// Holds the lock until it is destroyed, assigned to or unlocked. It borrows the mutex.
  class [[nodiscard]] guard {
  public:
    /// Holds nothing.
    guard() = default;

    /// Does nothing if it holds nothing.
    void unlock() noexcept { held_.release(); }
    [[nodiscard]] bool owns_lock() const noexcept { return held_.count() != 0; }

  private:
    friend condition_variable;
    friend detail::permit_wait<guard>;
    explicit guard(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_permits held_;
  };

  constexpr mutex() noexcept : pool_(1) {}
  mutex(const mutex&) = delete;
  mutex& operator=(const mutex&) = delete;
  /// Aborts if it is locked.
  ~mutex();

  /// Yields a guard, and borrows the mutex. Cancelled, it yields the guard or takes nothing.
  detail::permit_wait<guard> scoped_lock() noexcept { return {pool_, 1, "a mutex"}; }

  /// std::errc::resource_unavailable_try_again if it is locked.
  result<guard> try_lock() noexcept;

  void lock() = delete;  // It cannot block: write auto guard = co_await mutex.scoped_lock().

private:
  detail::semaphore_core pool_;
};

template <>
inline constexpr bool detail::must_be_held<mutex::guard> = true;

inline result<mutex::guard> mutex::try_lock() noexcept {
  return detail::permit_wait<guard>::try_now(pool_, 1);
}

}  // namespace forkline
