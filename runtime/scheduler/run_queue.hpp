// A first-in, first-out queue of runnables for any number of threads, under a spin lock.
//
// It is intrusive, so a wake-up cannot fail for lack of memory. It is singly linked, unlike
// intrusive_list, because nothing leaves its middle and a second link would enlarge every fork.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "runtime/base/prefetch.hpp"

namespace forkline::detail {

class run_queue {
public:
  /// A chain of runnables, linked by next_runnable.
  struct batch {
    runnable* first = nullptr;
    runnable* last = nullptr;
    std::size_t size = 0;
  };

  void push(runnable& ready) noexcept { push(batch{&ready, &ready, 1}); }

  void push(batch chain) noexcept {
    if (chain.size == 0) return;
    const spin_guard guard(lock_);
    (empty() ? first_ : last_->next_runnable) = chain.first;
    last_ = chain.last;
    size_.store(size() + chain.size, std::memory_order_relaxed);
  }

  [[nodiscard]] runnable* pop() noexcept { return take(1).first; }

  /// Removes the oldest runnables, up to `most` of them.
  [[nodiscard]] batch take(std::size_t most) noexcept {
    if (empty() || most == 0) return {};
    const spin_guard guard(lock_);
    const std::size_t held = size();
    if (held == 0) return {};
    batch taken{first_, last_, std::min(most, held)};
    if (taken.size < held) {
      taken.last = first_;
      for (std::size_t count = 1; count < taken.size; ++count)
        taken.last = taken.last->next_runnable;
      first_ = taken.last->next_runnable;
      if (held - taken.size >= long_queue) prefetch_next();
    }
    size_.store(held - taken.size, std::memory_order_relaxed);
    return taken;
  }

  /// Removes the runnable that is `place` from the front, or the newest if there are not so many.
  [[nodiscard]] runnable* take_at(std::size_t place) noexcept {
    const spin_guard guard(lock_);
    const std::size_t held = size();
    if (held == 0) return nullptr;
    runnable* before = nullptr;
    runnable* found = first_;
    for (place = std::min(place, held - 1); place != 0; --place) {
      before = std::exchange(found, found->next_runnable);
    }
    (before != nullptr ? before->next_runnable : first_) = found->next_runnable;
    if (found == last_) last_ = before;
    size_.store(held - 1, std::memory_order_relaxed);
    return found;
  }

  /// An estimate, as it takes no lock. The fences of idle_set make it safe to park on.
  [[nodiscard]] std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }

private:
  /// A runnable that has waited behind this many may have left the cache.
  static constexpr std::size_t long_queue = 16;

  /// In a series of pops, the previous one prefetched `first_`, so reading it does not stall.
  void prefetch_next() const noexcept {
    prefetch(first_->where, 2 * cache_line_size);
    prefetch(first_->next_runnable, 4 * cache_line_size);
  }

  spin_lock lock_;
  std::atomic<std::size_t> size_{0};
  runnable* first_ = nullptr;
  runnable* last_ = nullptr;
};

}  // namespace forkline::detail
