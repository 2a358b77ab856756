// A worker's queue of woken tasks: a run_queue, plus one cell in front that needs no lock.
//
// Only the owning worker fills the front cell, and only while the whole queue is empty, so the cell
// always holds the oldest entry. Whichever thread exchanges it for null has taken that entry.
//
// For two tasks that pass a message back and forth, that exchange is a tenth of all the work. So
// the owner may reserve the cell. Thieves then leave it alone, and the owner empties it with a
// plain store. If the owner gets stuck, another thread must end the reservation while the owner may
// be just using it. Each side therefore writes its own flag and then reads the other's, and the
// other thread pays for both fences (see atomics.hpp):
//
//   owner:  set is_taking_;      light fence;  if is_reserved_, take the entry without an exchange
//   other:  clear is_reserved_;  heavy fence;  if is_taking_, set is_reserved_ again and give up
//
// If the heavy fence fails, the reservation stays until the owner drops it, and none is made again.
//
// The reservation changes, and other threads empty the cell, only under `front_lock_`. Nobody waits
// for that lock: a thread that finds it held tries again at its next poll, search or tick.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>

#include <atomic>
#include <cstddef>

#include "runtime/scheduler/run_queue.hpp"

namespace forkline::detail {

template <class Atomics = native_atomics>
class woken_queue {
public:
  // The owning worker only.
  void push_as_owner(runnable& ready) noexcept {
    empty() ? push_to_empty(ready) : rest_.push(ready);
  }
  void push_to_empty(runnable& ready) noexcept {
    // Release: publishes the entry to the acquire in steal_front().
    front_.store(&ready, std::memory_order_release);
  }

  [[nodiscard]] runnable* pop() noexcept {
    runnable* first = has_front() ? pop_front() : nullptr;
    return first != nullptr ? first : rest_.pop();
  }

  /// Call this only if heavy fences were enabled. It does nothing if the lock is held.
  void set_reserved(bool is_wanted) noexcept {
    if (has_fence_failed_.load(std::memory_order_relaxed)) is_wanted = false;
    if (is_wanted == is_reserved() || !front_lock_.try_lock()) return;
    is_reserved_.store(is_wanted, std::memory_order_relaxed);
    front_lock_.unlock();
  }

  // Any thread.
  void push(runnable& ready) noexcept { rest_.push(ready); }
  void push(run_queue::batch chain) noexcept { rest_.push(chain); }

  /// Removes the oldest entries, up to `most` of them, but leaves a reserved front cell alone.
  [[nodiscard]] run_queue::batch take(std::size_t most) noexcept {
    runnable* first = most != 0 ? steal_front() : nullptr;
    if (first == nullptr) return rest_.take(most);
    const run_queue::batch later = rest_.take(most - 1);
    first->next_runnable = later.first;
    return {first, later.size != 0 ? later.last : first, later.size + 1};
  }

  /// Like run_queue::take_at().
  [[nodiscard]] runnable* take_at(std::size_t place) noexcept {
    runnable* const found = rest_.take_at(place);
    return found != nullptr ? found : steal_front();
  }

  /// Lets take() have the entry in a reserved cell, unless the owner is taking it at this moment.
  void end_reservation() noexcept {
    if (!has_reserved_entry() || !front_lock_.try_lock()) return;
    if (is_reserved()) {
      is_reserved_.store(false, std::memory_order_relaxed);
      const bool is_fenced = Atomics::heavy_fence();
      if (!is_fenced) has_fence_failed_.store(true, std::memory_order_relaxed);
      // Acquire: pairs with the release in pop_front(), and makes its plain store visible.
      if (!is_fenced || is_taking_.load(std::memory_order_acquire)) {
        is_reserved_.store(true, std::memory_order_relaxed);
      }
    }
    front_lock_.unlock();
  }

  [[nodiscard]] bool is_reserved() const noexcept {
    return is_reserved_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] bool has_reserved_entry() const noexcept { return has_front() && is_reserved(); }
  /// An estimate, as run_queue::size() is.
  [[nodiscard]] std::size_t size() const noexcept { return (has_front() ? 1 : 0) + rest_.size(); }
  [[nodiscard]] bool empty() const noexcept { return !has_front() && rest_.empty(); }

private:
  [[nodiscard]] bool has_front() const noexcept {
    return front_.load(std::memory_order_relaxed) != nullptr;
  }

  [[nodiscard]] runnable* pop_front() noexcept {
    runnable* first = nullptr;
    is_taking_.store(true, std::memory_order_relaxed);
    Atomics::light_fence();  // Pairs with the heavy fence in end_reservation().
    if (is_reserved()) {
      first = front_.load(std::memory_order_relaxed);
      front_.store(nullptr, std::memory_order_relaxed);
    } else {
      first = front_.exchange(nullptr, std::memory_order_relaxed);
    }
    is_taking_.store(false, std::memory_order_release);
    return first;
  }

  [[nodiscard]] runnable* steal_front() noexcept {
    if (!has_front() || is_reserved() || !front_lock_.try_lock()) return nullptr;
    runnable* first = is_reserved() ? nullptr : front_.exchange(nullptr, std::memory_order_acquire);
    front_lock_.unlock();
    return first;
  }

  std::atomic<runnable*> front_{nullptr};
  std::atomic<bool> is_taking_{false};  // Written by the owner.
  std::atomic<bool> is_reserved_{false};
  std::atomic<bool> has_fence_failed_{false};
  spin_lock front_lock_;
  run_queue rest_;
};

}  // namespace forkline::detail
