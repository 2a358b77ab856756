// What the loads of the soak share.
//
// A load is a short exercise of one feature, which checks its own invariants. It may be cancelled
// at any point. If it is not cancelled, it must finish by itself.
#pragma once

#include <forkline/task.hpp>
#include <forkline/thread_pool.hpp>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <source_location>

#include "runtime/simulation/seeded_random.hpp"
#include "tests/soak/places.hpp"

namespace soak {

using forkline::task;

/// Aborts, and prints the promise that was broken and the seed.
void require(bool holds, const char* promise,
             std::source_location where = std::source_location::current());

/// A random generator. Each task has its own, so the seed decides what the task does whichever
/// worker runs it.
struct dice : forkline::detail::seeded_random {
  using forkline::detail::seeded_random::seeded_random;

  [[nodiscard]] dice split() noexcept { return dice(draw()); }
  /// Returns a time of up to 4 ms, which is as often under 32 µs as over.
  [[nodiscard]] std::chrono::microseconds moment() noexcept {
    return std::chrono::microseconds(below(std::size_t{1} << below(13)));
  }
};

/// A value whose instances are counted, so that one that is leaked or destroyed twice is noticed.
class token {
public:
  explicit token(std::size_t number = 0) noexcept : number(number) { count(1); }
  token(const token& other) noexcept : token(other.number) {}
  token& operator=(const token&) = default;
  ~token() { count(-1); }

  static long alive() noexcept { return alive_; }

  std::size_t number;

private:
  // These counts are relaxed, here and below. A stronger ordering would synchronise the threads and
  // hide races from ThreadSanitizer.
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
struct load_input {
  dice random;
  forkline::thread_pool& pool;
  places& shared;
  unsigned depth = 0;  // How many loads this one is nested in.

  load_input split() noexcept { return {random.split(), pool, shared, depth}; }
};

/// Returns at once, yields, sleeps or, rarely, blocks its worker long enough to alert the monitor.
task<> dawdle(dice random);
/// Aborts unless the caller is on the worker, and alone on the strand, where anywhere() put it.
void check_place();
/// Returns `work` inside a random nest of groups, strands and pins, which is often empty.
task<> anywhere(task<> work, load_input given);
/// Runs a random load anywhere, and either lets it finish or cancels it in a random way.
task<> any_load(load_input given);
/// Prints, for each load, how often it finished, how often it was cancelled and how many are
/// running.
void print_tally();
[[nodiscard]] bool every_load_has_ended_once();

task<> fork_join_load(load_input given);
task<> compute_load(load_input given);
task<> spawn_load(load_input given);
task<> scope_load(load_input given);
task<> timer_load(load_input given);
task<> pool_load(load_input given);
task<> lock_load(load_input given);
task<> channel_load(load_input given);
task<> tcp_load(load_input given);
task<> strand_load(load_input given);
task<> group_load(load_input given);

}  // namespace soak
