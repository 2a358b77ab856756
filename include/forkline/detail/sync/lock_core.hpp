// What mutex and shared_mutex add to a semaphore: a record of who took the lock, for task dumps.
//
// The record is the task's serial number (task_label.hpp) and not its address, because a guard may
// outlive the task. A dump looks for that number among the tasks that it has found.
//
// A guard writes the record after it has the lock, and clears it before it releases. So a record
// always names the taker of a guard that still holds the lock. Readers overwrite and clear each
// other's records, so theirs names one reader, or none. The record publishes no other data, and
// the semaphore orders the writes of one holder before those of the next, so all are relaxed.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace forkline::detail {

class lock_core : public semaphore_core {
public:
  // The values of taker() that are not serial numbers, which are odd.
  static constexpr std::uintptr_t nobody = 0;
  static constexpr std::uintptr_t outside_any_task = 2;

  using semaphore_core::semaphore_core;

  /// `held` must hold permits of a lock_core.
  [[nodiscard]] static lock_core& of(const held_permits& held) noexcept {
    return static_cast<lock_core&>(*held.semaphore());
  }

  void record_taker() noexcept {
    const context* const current = this_worker().current;
    task_root* const task = current != nullptr ? current->nearest_scope->task : nullptr;
    store_relaxed(taker_, task != nullptr ? task->name.serial() : outside_any_task);
  }
  void clear_taker() noexcept { store_relaxed(taker_, nobody); }

  [[nodiscard]] std::uintptr_t taker() const noexcept { return load_relaxed(taker_); }
  /// How many shared guards there are. A mutex never has more than one free permit, and a
  /// shared_mutex has none while a writer holds it.
  [[nodiscard]] std::size_t readers() const noexcept {
    const std::size_t free = available();
    return free > 1 ? max_permits - free : 0;
  }

private:
  std::atomic<std::uintptr_t> taker_{nobody};
};

/// The permits that a guard of a lock_core holds. It keeps the record up to date.
class held_lock {
public:
  held_lock() = default;
  explicit held_lock(held_permits&& taken) noexcept : permits_(std::move(taken)) {
    lock_core::of(permits_).record_taker();
  }
  held_lock(held_lock&&) noexcept = default;
  held_lock& operator=(held_lock&& other) noexcept {
    held_lock taken(std::move(other));
    std::swap(permits_, taken.permits_);
    return *this;
  }
  ~held_lock() { release(); }

  void release() noexcept {
    if (!is_held()) return;
    lock_core::of(permits_).clear_taker();
    permits_.release();
  }

  [[nodiscard]] bool is_held() const noexcept { return permits_.count() != 0; }
  [[nodiscard]] const held_permits& permits() const noexcept { return permits_; }

private:
  held_permits permits_;
};

}  // namespace forkline::detail
