// A fair semaphore: a number of permits, granted in the order in which they were requested.
// `mutex` is such a semaphore with one permit. `shared_mutex` is one in which a reader acquires one
// permit and a writer acquires them all.
//
// One atomic word holds the number of free permits and a flag, `has_waiters`, which is set exactly
// when the wait queue is not empty. The flag changes only under the queue's lock.
//
//   - While the flag is clear, acquiring and releasing are one compare-exchange each, with no lock.
//   - A task that finds too few permits takes the lock, sets the flag and joins the queue. It sets
//     the flag with a compare-exchange, so it cannot miss a release that comes at the same moment.
//   - While the flag is set, the whole word changes only under the lock. A releaser must lock and
//     pass its permits to the oldest waiters, and a newcomer must queue, so nobody overtakes.
//
// A waiter holds no permit until it is granted all that it asked for.
//
// Every write that frees permits has release ordering. It pairs with the acquire ordering of the
// next compare-exchange that takes permits or sets the flag. From there, the queue's lock and the
// wake-up carry the ordering on to a waiter.
#pragma once

#include <forkline/detail/sync/wait_queue.hpp>

#include <atomic>
#include <cstddef>
#include <limits>

namespace forkline::detail {

/// The count shares a word with the flag, which takes one bit.
inline constexpr std::size_t max_permits = std::numeric_limits<std::size_t>::max() / 2;

class semaphore_core {
public:
  struct request : wait_queue::node {
    explicit request(std::size_t count) noexcept : wanted(count) {}
    std::size_t wanted;
  };

  constexpr explicit semaphore_core(std::size_t permits) noexcept : state_(permits * unit) {}

  [[nodiscard]] std::size_t available() const noexcept {
    return state_.load(std::memory_order_acquire) / unit;
  }

  [[nodiscard]] bool try_acquire(std::size_t count) noexcept {
    std::size_t seen = state_.load(std::memory_order_relaxed);
    while (can_acquire(seen, count)) {
      if (try_update(seen, seen - count * unit, std::memory_order_acquire)) return true;
    }
    return false;
  }

  /// The next holder may have destroyed the semaphore by the time this returns.
  void release(std::size_t count) noexcept {
    std::size_t seen = state_.load(std::memory_order_relaxed);
    while ((seen & has_waiters) == 0) {
      if (try_update(seen, seen + count * unit, std::memory_order_release)) return;
    }
    release_contended(count);
  }

  /// Returns true if it acquired the permits. Otherwise it has queued `waiting`, which owns its
  /// permits once it is notified, or `waiting` is a case of a select that has lost.
  [[nodiscard]] bool acquire_or_queue(request& waiting) noexcept;

  /// Works like wait_queue::withdraw(). It also grants the free permits to the requests that
  /// `waiting` was holding up.
  [[nodiscard]] static bool withdraw(semaphore_core* semaphore, request& waiting) noexcept;

  /// The owner's destructor must call this. It aborts with `message` if a task is waiting, or if
  /// not all of the `permits` have been released.
  void prepare_to_destroy(std::size_t permits, const char* message) noexcept;

private:
  static constexpr std::size_t has_waiters = 1;
  static constexpr std::size_t unit = 2;  // What one free permit adds to the word.

  static bool can_acquire(std::size_t state, std::size_t count) noexcept {
    return (state & has_waiters) == 0 && state / unit >= count;
  }
  bool try_update(std::size_t& seen, std::size_t next, std::memory_order order) noexcept {
    return state_.compare_exchange_weak(seen, next, order, std::memory_order_relaxed);
  }

  void release_contended(std::size_t count) noexcept;
  /// Adds `released` to the free permits, and notifies the oldest waiters for as long as there are
  /// enough for them. The flag must be set.
  void grant(wait_queue::guard& locked, std::size_t released) noexcept;

  wait_queue waiters_;
  std::atomic<std::size_t> state_;
};

}  // namespace forkline::detail
