// A simulated machine that has one core for each thread, and on which time is virtual.
//
// The threads are fibers on one real thread. Each has a clock of its own, and the one whose clock
// is most behind runs. Time passes only in the functions below. All other code takes none, and no
// other thread runs in the middle of it, so plain variables may be shared between threads.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

namespace machine {

inline constexpr std::int64_t us = 1'000;
inline constexpr std::int64_t ms = 1'000'000;
inline constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max();

/// The most threads in one run, including the scenario's own thread and those that have exited.
inline constexpr int max_threads = 128;
/// The number of last-level caches. Each core has one of them, chosen at random.
inline constexpr unsigned caches = 4;

/// Round figures for Linux on a server.
namespace cost {
inline constexpr std::int64_t clock_read_ns = 20;
inline constexpr std::int64_t pause_ns = 30;
inline constexpr std::int64_t system_call_ns = 300;
inline constexpr std::int64_t membarrier_ns = 3 * us;
/// What a wake-up costs the thread that sends it.
inline constexpr std::int64_t waking_ns = 1 * us;
/// From a wake-up or a deadline until the sleeper runs. It varies by a tenth either way.
inline constexpr std::int64_t wake_latency_ns = 30 * us;
}  // namespace cost

/// Runs `scenario` as thread 0, and returns when every thread has exited. The same seed gives the
/// same run. Aborts if all the threads that are left sleep for ever.
void run(std::uint64_t seed, const std::function<void()>& scenario);

// The rest may be called only on a thread of the machine.

[[nodiscard]] int start_thread(void* (*body)(void*), void* argument);
void join_thread(int thread) noexcept;
[[nodiscard]] int this_thread() noexcept;
[[nodiscard]] unsigned this_cache() noexcept;

/// Calls `function` with fresh thread-local variables, so that forkline takes the caller for an
/// external thread. That stands for a thread which reacts at once, and its wake-ups cost nothing.
void as_external_thread(const std::function<void()>& function) noexcept;

/// The calling thread's clock. Reading it this way takes no time.
[[nodiscard]] std::int64_t now_ns() noexcept;
/// Keeps the calling thread's core busy.
void work(std::int64_t ns) noexcept;
void pause(std::int64_t times) noexcept;
void membarrier() noexcept;
void sleep_for(std::int64_t ns) noexcept;

/// The threads that sleep until one thing happens.
class sleepers {
public:
  /// No time passes between the call and joining the sleepers, so no wake-up is missed.
  void sleep(std::int64_t deadline_ns = never) noexcept;
  /// *this is not touched once time has passed, so a woken thread may destroy it.
  void wake_all() noexcept;
  /// Replaces the deadline of each sleeper whose deadline has not passed.
  void move_deadline(std::int64_t deadline_ns) noexcept;

private:
  std::vector<int> threads_;
};

struct counts {
  std::uint64_t wake_ups = 0;  // The sleeps that have ended, except those of thread 0.
  std::uint64_t membarriers = 0;
  std::int64_t paused_ns = 0;  // The time spent in spin-wait instructions.
};
[[nodiscard]] counts counts_so_far() noexcept;

}  // namespace machine
