// A first-in, first-out queue of jobs for any number of threads. It is intrusive, so a wake-up
// cannot fail.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/base/spin_lock.hpp>

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "runtime/base/prefetch.hpp"

namespace forkline::detail {

class run_queue {
public:
  /// A run of jobs linked by next_job.
  struct batch {
    runnable* first = nullptr;
    runnable* last = nullptr;
    std::size_t size = 0;
  };

  void push(runnable& ready) noexcept { push(batch{&ready, &ready, 1}); }

  void push(batch jobs) noexcept {
    if (jobs.size == 0) return;
    const spin_guard guard(lock_);
    (empty() ? first_ : last_->next_runnable) = jobs.first;
    last_ = jobs.last;
    size_.store(size() + jobs.size, std::memory_order_relaxed);
  }

  [[nodiscard]] runnable* pop() noexcept { return take(1).first; }

  /// The oldest, up to `most` of them.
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

  /// Without the lock, an estimate. The fences of idle_set make it good enough to sleep on.
  [[nodiscard]] std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }

private:
  /// Jobs that have waited behind this many may have left the cache.
  static constexpr std::size_t long_queue = 16;

  /// In a run of pops the first job was asked for by the last, so reading it does not wait.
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
