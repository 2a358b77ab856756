// A lock for many readers or one writer.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>
#include <forkline/result.hpp>

#include <utility>

namespace forkline {

/// Fair: readers and writers are served in one order, so neither starves, and a reader waits behind
/// a writer that came first. So a task that reads must not lock again. It belongs to no thread or
/// runtime, and whatever does not wait may be called from any thread.
class shared_mutex {
  template <bool Shared>
  class [[nodiscard]] basic_guard {
  public:
    /// Holds nothing.
    basic_guard() = default;

    /// Does nothing if it holds nothing.
    void unlock() noexcept { held_.release(); }
    [[nodiscard]] bool owns_lock() const noexcept { return held_.count() != 0; }

  private:
    friend detail::permit_wait<basic_guard>;
    explicit basic_guard(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_permits held_;
  };

public:
  /// Each holds the lock until it is destroyed, assigned to or unlocked, and borrows the mutex.
  using guard = basic_guard<false>;
  using shared_guard = basic_guard<true>;

  constexpr shared_mutex() noexcept : pool_(detail::max_permits) {}
  shared_mutex(const shared_mutex&) = delete;
  shared_mutex& operator=(const shared_mutex&) = delete;
  /// Aborts if it is locked.
  ~shared_mutex();

  /// Each yields a guard, and borrows the mutex. Cancelled, it yields the guard or takes nothing,
  /// and no longer holds up those behind it.
  detail::permit_wait<guard> scoped_lock() noexcept {
    return {pool_, detail::max_permits, "a shared_mutex, to write"};
  }
  detail::permit_wait<shared_guard> scoped_lock_shared() noexcept {
    return {pool_, 1, "a shared_mutex, to read"};
  }

  /// std::errc::resource_unavailable_try_again where the forms above would wait.
  result<guard> try_lock() noexcept;
  result<shared_guard> try_lock_shared() noexcept;

  void lock() = delete;         // It cannot block: write auto guard = co_await mutex.scoped_lock().
  void lock_shared() = delete;  // It cannot block: co_await scoped_lock_shared(), and keep that.

private:
  detail::semaphore_core pool_;
};

template <>
inline constexpr bool detail::must_be_held<shared_mutex::guard> = true;
template <>
inline constexpr bool detail::must_be_held<shared_mutex::shared_guard> = true;

}  // namespace forkline
