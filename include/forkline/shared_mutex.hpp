// A lock for many readers or one writer.
#pragma once

#include <forkline/detail/sync/lock_core.hpp>
#include <forkline/result.hpp>

#include <utility>

namespace forkline {

/// A fair reader-writer lock for tasks. Readers and writers share one queue, so neither kind
/// starves. A reader waits behind a writer that came first, so a task that holds a shared lock must
/// not lock again: it could deadlock.
///
/// It is not tied to a thread or a runtime. Any thread may call the members that do not wait.
/// A task dump shows which task took the lock that others wait for.
class shared_mutex {
  template <bool Shared>
  class [[nodiscard]] basic_guard {
  public:
    /// Creates a guard that holds no lock.
    basic_guard() = default;

    /// Releases the lock. It does nothing if the guard holds no lock.
    void unlock() noexcept { held_.release(); }
    [[nodiscard]] bool owns_lock() const noexcept { return held_.is_held(); }

  private:
    friend detail::permit_wait<basic_guard>;
    explicit basic_guard(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_lock held_;
  };

public:
  /// Holds the exclusive lock until it is destroyed, assigned to or unlocked. The mutex must
  /// outlive it.
  using guard = basic_guard<false>;
  /// The same for a shared lock.
  using shared_guard = basic_guard<true>;

  constexpr shared_mutex() noexcept : core_(detail::max_permits) {}
  shared_mutex(const shared_mutex&) = delete;
  shared_mutex& operator=(const shared_mutex&) = delete;
  /// Aborts the process if the mutex is locked.
  ~shared_mutex();

  /// Waits for the exclusive lock and yields a guard that holds it. The wait borrows the mutex. If
  /// it is cancelled, it either yields the guard anyway or does not take the lock, and it stops
  /// holding up the tasks behind it.
  detail::permit_wait<guard> scoped_lock() noexcept {
    return {core_, detail::max_permits, "a shared_mutex, to write"};
  }
  /// Like scoped_lock(), but takes a shared lock, which other readers can hold at the same time.
  detail::permit_wait<shared_guard> scoped_lock_shared() noexcept {
    return {core_, 1, "a shared_mutex, to read"};
  }

  /// Like scoped_lock(), but returns std::errc::resource_unavailable_try_again instead of waiting.
  result<guard> try_lock() noexcept;
  /// Like try_lock(), but takes a shared lock.
  result<shared_guard> try_lock_shared() noexcept;

  void lock() = delete;         // It cannot block: write auto guard = co_await mutex.scoped_lock().
  void lock_shared() = delete;  // It cannot block: co_await scoped_lock_shared(), and keep that.

private:
  detail::lock_core core_;
};

template <>
inline constexpr bool detail::must_be_held<shared_mutex::guard> = true;
template <>
inline constexpr bool detail::must_be_held<shared_mutex::shared_guard> = true;

}  // namespace forkline
