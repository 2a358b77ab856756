// What the loads of the soak share.
//
// A load is a short exercise of one feature, which checks its own invariants. It may be cancelled
// at any point; left alone, it must end by itself.
#pragma once

#include <forkline/task.hpp>
#include <forkline/thread_pool.hpp>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <source_location>

#include "runtime/simulation/seeded_random.hpp"

namespace soak {

using forkline::task;

/// Aborts, with the promise that was broken and the seed.
void require(bool holds, const char* promise,
             std::source_location where = std::source_location::current());

/// Each task has its own, so the seed decides what it does on any worker.
struct dice : forkline::detail::seeded_random {
  using forkline::detail::seeded_random::seeded_random;

  [[nodiscard]] dice split() noexcept { return dice(roll()); }
  /// Up to 4 ms, and as often under 32 µs as over.
  [[nodiscard]] std::chrono::microseconds moment() noexcept {
    return std::chrono::microseconds(below(std::size_t{1} << below(13)));
  }
};

/// A value that is counted, so that one which is lost or destroyed twice shows.
class token {
public:
  explicit token(std::size_t number = 0) noexcept : number(number) { count(1); }
  token(const token& other) noexcept : token(other.number) {}
  token& operator=(const token&) = default;
  ~token() { count(-1); }

  static long alive() noexcept { return alive_; }

  std::size_t number;

private:
  // Relaxed, here and below, or the soak's own counts would hide races from ThreadSanitizer.
  static void count(long change) noexcept { alive_.fetch_add(change, std::memory_order_relaxed); }
  static inline std::atomic<long> alive_{0};
};

/// Counts the tasks inside something, all of which must have left before it is destroyed.
class room {
public:
  class visit {
  public:
    explicit visit(room& entered) noexcept : room_(entered) {
      room_.inside_.fetch_add(1, std::memory_order_relaxed);
    }
    visit(const visit&) = delete;
    visit& operator=(const visit&) = delete;
    ~visit() { room_.inside_.fetch_sub(1, std::memory_order_relaxed); }

  private:
    room& room_;
  };

  ~room() { require(inside() == 0, "no child outlives its parent"); }
  [[nodiscard]] std::size_t inside() const noexcept {
    return inside_.load(std::memory_order_relaxed);
  }

private:
  std::atomic<std::size_t> inside_{0};
};

/// The one exception that loads throw on purpose.
struct planted_fault {};

/// What a load is given.
struct turn {
  dice random;
  forkline::thread_pool& pool;
  unsigned depth = 0;  // Of loads within loads.

  turn split() noexcept { return {random.split(), pool, depth}; }
};

/// Ends at once, yields, sleeps or, rarely, blocks its worker for long enough to be rescued.
task<> dawdle(dice random);
/// A random load, left alone or cancelled in a random way.
task<> any_load(turn given);
/// Prints how often each load ended, was cancelled, and is running now.
void print_tally();
[[nodiscard]] bool every_load_has_ended_once();

task<> fork_join_load(turn given);
task<> spawn_load(turn given);
task<> scope_load(turn given);
task<> timer_load(turn given);
task<> pool_load(turn given);
task<> lock_load(turn given);
task<> channel_load(turn given);
task<> tcp_load(turn given);

}  // namespace soak
