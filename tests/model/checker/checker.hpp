// Runs a scenario many times under Relacy. Each run has a different interleaving of the threads,
// and lets different loads read stale values.
//
// A run fails on a false require(), a data race on any non-atomic memory in the heap or a stack, a
// use of freed memory, a leak, a deadlock or a livelock. Threads are fibers, and time is virtual.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <source_location>
#include <string>

namespace model {

using place = std::source_location;

/// The most threads in one run, including the scenario's own thread and those that have exited.
inline constexpr int max_threads = 6;
inline constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max();

enum class access { load, store, update, fence };

/// Makes every access of one kind relaxed, or drops the fences, in the functions whose signature
/// contains `function`.
struct weakening {
  const char* function = nullptr;
  access kind = access::load;
};

/// Returns an empty string if every run passed, and otherwise the fault and the steps that led to
/// it. A scenario must be deterministic, given the results of choose() and of its atomic accesses.
[[nodiscard]] std::string explore(unsigned runs, const std::function<void()>& scenario,
                                  weakening weakened = {});

// The remaining functions are for scenarios, and for the test doubles that they run on.

void require(bool holds, place where = place::current()) noexcept;
/// Returns a random number that is less than `limit`.
[[nodiscard]] unsigned choose(unsigned limit) noexcept;
/// Lets other threads run.
void yield() noexcept;

[[nodiscard]] int start_thread(void* (*body)(void*), void* argument) noexcept;
void join_thread(int id) noexcept;

/// Blocks until wake_all(key) is called, and returns true. If it times out instead, it moves the
/// clock to the deadline and returns false. It does not order memory. No other thread runs between
/// the caller's last atomic access and the moment at which it blocks.
bool sleep_on(const void* key, std::int64_t deadline_ns = never,
              place where = place::current()) noexcept;
void wake_all(const void* key) noexcept;
[[nodiscard]] std::int64_t now_ns() noexcept;
/// Stops every deadline from passing for the rest of this run, so that a periodic check cannot hide
/// a lost wake-up.
void freeze_time() noexcept;

/// Up to eight bytes that are accessed atomically.
struct word {
  void* address;
  std::size_t size;
};
enum class change { exchange, add, subtract, bit_and, bit_or };

std::uint64_t load(word at, std::memory_order order, place where) noexcept;
void store(word at, std::uint64_t value, std::memory_order order, place where) noexcept;
/// These two return the previous value.
std::uint64_t update(word at, change how, std::uint64_t operand, std::memory_order order,
                     place where) noexcept;
std::uint64_t compare_exchange(word at, std::uint64_t expected, std::uint64_t desired,
                               std::memory_order success, std::memory_order failure,
                               place where) noexcept;
void fence(std::memory_order order, place where) noexcept;
/// Models membarrier(2).
void fence_every_thread(place where) noexcept;

}  // namespace model
