// The numbers that decide the scheduler's policy, each with its reason. docs/scheduling.md explains
// the policy. The costs that are quoted were measured on a virtual machine with Zen 4 cores.
#pragma once

#include <cstddef>
#include <cstdint>

namespace forkline::detail::tuning {

// Five spans of time, from the shortest to the longest. Every other span is a small multiple or
// fraction of one of them.

/// A slice this short costs more to move to another core, in cache misses, than to run.
inline constexpr std::int64_t tiny_slice_ns = 1'000;
/// A worker reads the clock, and a computation polls, once in this much work. A poll costs up to a
/// system call of 0.2 µs, so that is 1 or 2% of the time.
inline constexpr std::int64_t batch_ns = 16'000;
/// About how long a parked worker takes to start running. A shorter wait is not worth a wake-up.
inline constexpr std::int64_t wake_up_ns = 32'000;
/// The period of the monitor, of balancing and of the groups' accounts. Each costs a few
/// microseconds. It is also how late a socket can be behind a task that awaits but does not fork.
inline constexpr std::int64_t tick_ns = 1'000'000;
/// How far back the scheduler remembers who is owed time and who has been busy. It is longer than
/// the 4 ms for which the kernel may give a worker's core to another thread.
inline constexpr std::int64_t horizon_ns = 10'000'000;

// Counts, for what must not depend on the clock.

/// A batch ends with a poll once this many slices have run since the last. Their sockets then share
/// one system call, and are still in the cache. It is prime, so that a loop does not always meet
/// the poll at the same step.
inline constexpr std::uint32_t picks_per_poll = 61;
/// A queue that is owed time still lets this many slices go first, so that a few tasks run in the
/// same order however the clock jitters.
inline constexpr std::uint32_t patience_picks = 8;
/// How many waits in a row may complete at once before the task offers its worker to others.
inline constexpr std::uint32_t budget_per_slice = 128;
/// How many budgets in a row a branch may spend before its sibling starts. With fewer, a tree whose
/// leaves each wait a little would no longer be walked depth first.
inline constexpr std::uint32_t budgets_before_next_fork = 4;

// Stealing.

/// The oldest forks are the largest, so thieves rarely get past this many. Each costs its owner a
/// fence.
inline constexpr std::int64_t exposed_forks = 4;
/// A thief walks the tasks that it takes while it holds the victim's lock, so it takes few.
inline constexpr std::size_t most_stolen = 32;
/// More thieves than this would only compete for the same few victims. Each that finds work wakes
/// the next. Only the monitor wakes more, for tasks that are stranded.
inline constexpr std::size_t most_searchers = 4;
/// A thief that spins looks this many times, with this many of the processor's spin-wait
/// instructions between two looks. Together they take about as long as parking and being woken.
inline constexpr unsigned search_rounds = 64;
inline constexpr unsigned pauses_per_round = 32;

/// One monitor thread watches this many workers, so that a tick takes no longer on a large machine.
inline constexpr std::size_t workers_per_monitor = 16;

}  // namespace forkline::detail::tuning
