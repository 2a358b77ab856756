// The counters that a worker keeps for metrics and task dumps.
//
// Each worker writes only its own, with plain stores, so they need no locked instruction and share
// no cache line. A reader sees each counter whole, but not all of them at one instant.
#pragma once

#include <forkline/detail/cancel/context.hpp>
#include <forkline/metrics.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// One thread adds, and any may read.
class counter {
public:
  void add(std::uint64_t amount = 1) noexcept {
    value_.store(read() + amount, std::memory_order_relaxed);
  }
  void reset() noexcept { value_.store(0, std::memory_order_relaxed); }
  [[nodiscard]] std::uint64_t read() const noexcept {
    return value_.load(std::memory_order_relaxed);
  }

private:
  std::atomic<std::uint64_t> value_{0};
};

/// One thread calls start() and stop() alternately, and any thread may read the total.
class stopwatch {
public:
  void start(std::int64_t now_ns) noexcept { shift(-now_ns); }
  void stop(std::int64_t now_ns) noexcept { shift(now_ns); }

  /// The result never decreases, even if `now_ns` is later than a stop() that is not yet visible.
  [[nodiscard]] std::int64_t total_ns(std::int64_t now_ns) noexcept {
    const std::int64_t state = state_.load(std::memory_order_relaxed);
    const std::int64_t total = state < 0 ? state + now_ns : state;
    std::int64_t given = given_.load(std::memory_order_relaxed);
    while (given < total &&
           !given_.compare_exchange_weak(given, total, std::memory_order_relaxed)) {
    }
    return std::max(given, total);
  }

private:
  void shift(std::int64_t ns) noexcept {
    state_.store(state_.load(std::memory_order_relaxed) + ns, std::memory_order_relaxed);
  }

  /// When stopped, the total. When running, the total minus the start time, which is negative.
  std::atomic<std::int64_t> state_{0};
  std::atomic<std::int64_t> given_{0};
};

struct worker_stats {
  /// The task of the current slice, or null. Another thread may compare this but not follow it,
  /// because the task may have been destroyed.
  std::atomic<const task_root*> task{nullptr};
  counter tasks_spawned;
  counter tasks_ended;
  counter steals;
  counter steal_attempts;
  counter parks;
  counter io_operations;
  stopwatch busy;
  counter wake_delay_total_us;
  std::array<counter, delay_histogram::size> wake_delays;
};

}  // namespace forkline::detail
