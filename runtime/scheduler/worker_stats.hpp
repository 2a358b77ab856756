// What the scheduler records for runtime/diagnostics/, and where it calls on it.
//
// Each worker writes only its own figures, with plain stores, so they cost no locked instruction
// and share no cache line. A reader sees each figure whole, but not all at one instant.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/cancel/context.hpp>
#include <forkline/metrics.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace forkline::detail {

class worker;

/// One thread adds, and any may read.
class counter {
public:
  void add(std::uint64_t amount = 1) noexcept {
    value_.store(read() + amount, std::memory_order_relaxed);
  }
  [[nodiscard]] std::uint64_t read() const noexcept {
    return value_.load(std::memory_order_relaxed);
  }

private:
  std::atomic<std::uint64_t> value_{0};
};

/// One thread starts and stops it, in turn, and any may read.
class stopwatch {
public:
  void start(std::int64_t now_ns) noexcept { shift(-now_ns); }
  void stop(std::int64_t now_ns) noexcept { shift(now_ns); }

  /// Never less than it gave before, though `now_ns` may be later than a stop that is on its way.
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

  /// The total; while it runs, less the time of its start, which makes it negative.
  std::atomic<std::int64_t> state_{0};
  std::atomic<std::int64_t> given_{0};
};

struct worker_stats {
  /// The task of the present turn, or null. Another thread may only compare it: it may be gone.
  std::atomic<const task_root*> task{nullptr};
  counter tasks_spawned;
  counter tasks_ended;
  counter steals;
  counter parks;
  counter io_operations;
  stopwatch busy;
  counter wake_delay_total_us;
  std::array<counter, delay_histogram::size> wake_delays;
};

/// Called only while a trace is on, or just was.
class tracer {
public:
  virtual ~tracer() = default;

  // On the worker.
  virtual void turn_began(worker& here, const runnable& first) noexcept = 0;
  virtual void turn_ended(worker& here) noexcept = 0;
  virtual void task_renamed(worker& here) noexcept = 0;
  virtual void stole(worker& here, const worker& victim) noexcept = 0;

  /// Any thread, before `ready` is queued; locks may be held.
  virtual void woke(const runnable& ready) noexcept = 0;
};

[[nodiscard]] std::unique_ptr<tracer> make_tracer(scheduler& owner);

/// On the monitor, at each tick that finds `stuck` has not answered the request for attention.
void watch_for_stall(worker& stuck) noexcept;

}  // namespace forkline::detail
