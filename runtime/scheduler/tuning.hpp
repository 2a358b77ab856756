// The numbers that decide the scheduler's policy, each with its reason.
#pragma once

#include <cstddef>
#include <cstdint>

namespace forkline::detail::tuning {

// Picking the next runnable (pick.hpp). Woken tasks go first, and these bounds, counted in picks,
// keep the other sources from starving. Three of them are prime, so that they do not always fall on
// the same pick as new work.

inline constexpr std::uint32_t poll_every = 61;
inline constexpr std::uint64_t preempted_every = 127;
inline constexpr std::uint64_t new_work_every = 4;  // The injector and the spawned tasks alternate.
inline constexpr std::uint64_t oldest_spawned_every = 61;

// Preemption (preempt.hpp).

/// How many waits in a row may complete at once before the task gives way. It is small enough to be
/// fair, and large enough to batch.
inline constexpr std::uint32_t budget_per_slice = 128;
/// How many budgets in a row a branch may spend before its sibling starts. With fewer, a tree whose
/// leaves each wait a little would no longer be walked depth first.
inline constexpr std::uint32_t budgets_before_next_fork = 4;
/// Nested awaits may use this much stack. The rest of the thread's is left to the innermost task.
inline constexpr std::uintptr_t nesting_bytes = 256 * 1024;
/// An inline poll costs up to a system call, so this keeps them to 1 or 2% of the time.
inline constexpr std::int64_t inline_poll_period_ns = 15'000;

// Waking a thief (load.hpp, worker.hpp).

inline constexpr std::int64_t first_deque_capacity = 256;
/// The oldest forks are the largest, so thieves rarely get past this many.
inline constexpr std::int64_t exposed_forks = 4;
/// A spawn that is queued behind this many need not wake anybody: no worker parks while they wait,
/// and each thief that takes one wakes the next thief.
inline constexpr std::size_t announced_spawns = 16;
/// Woken tasks are shared once they add up to this much work. It is several times what a wake-up
/// costs the two threads.
inline constexpr std::int64_t worth_sharing_ns = 200'000;
/// Moving a slice shorter than this to another core adds a large part to its cost, so such tasks
/// are shared only once they add up to `worth_sharing_short_ns`.
inline constexpr std::int64_t short_slice_ns = 10'000;
inline constexpr std::int64_t worth_sharing_short_ns = 1'000'000;
/// The bounds on the number of woken tasks that is worth sharing.
inline constexpr std::size_t smallest_batch = 2;
inline constexpr std::size_t largest_batch = 256;
/// A worker will soon run what it has queued if its slices are so short that this many make a
/// batch, and its last poll is at most `poll_lag_ns` older than the asking worker's.
inline constexpr std::size_t short_slices_batch = 8;
inline constexpr std::int64_t poll_lag_ns = 1'000'000;
/// A worker that has not parked for this long is not keeping up, however short its slices are.
inline constexpr std::int64_t long_awake_ns = 10'000'000;
/// With longer slices, reserving the front of the woken queue would gain under 1%, and the worker
/// would look stuck to a thief.
inline constexpr std::int64_t longest_reserving_slice_ns = 1'000;
/// After a thief has ended a reservation, none is made for this long, so that thieves seldom must.
inline constexpr std::int64_t reservation_backoff_ns = 10'000'000;

// Stealing (steal.hpp). A pause is one of the processor's spin-wait instructions.

/// After one fork, more are likely within microseconds, and looking again is cheaper than parking.
inline constexpr unsigned search_rounds_among_forks = 64;
inline constexpr unsigned pauses_between_rounds = 32;
/// For this long, a few microseconds, a thief leaves a victim's only runnable to the victim.
inline constexpr unsigned pauses_before_taking_last = 128;
/// A stolen task that finishes this soon cost its victim more in cache misses than it saved. The
/// thief then backs off for some microseconds.
inline constexpr std::int64_t worth_stealing_ns = 1'000;
inline constexpr unsigned pauses_after_wasted_steal = 512;
/// A thief walks the batch that it takes while it holds the victim's lock, so a batch is small.
inline constexpr std::size_t most_woken_stolen = 32;

// The monitor (monitor.hpp).

/// How late a socket can be on a busy worker. A tick costs a few microseconds.
inline constexpr std::int64_t tick_ns = 1'000'000;
/// A timer brings the next tick forward, but a stream of timers must not make the monitor spin.
inline constexpr std::int64_t shortest_tick_ns = 100'000;
/// A worker that has polled this recently by itself is getting through its queues.
inline constexpr std::int64_t recent_poll_ns = tick_ns / 2;
/// A worker is stuck if it has ignored a preemption request, and has not polled for this long.
inline constexpr std::int64_t stuck_after_ns = tick_ns + (tick_ns / 2);
/// The same for a worker that was running one short slice after another, unless a timer is due. It
/// has most likely lost its processor, for a kernel tick of up to 4 ms. Polling for it meanwhile is
/// expensive, because io_uring interrupts the thread that submitted a request to complete it.
inline constexpr std::int64_t stuck_after_short_slices_ns = 6'000'000;
/// A stuck worker keeps its forks for longer: they have no deadline, and scattering them costs
/// memory.
inline constexpr std::int64_t forks_stranded_after_ns = 50'000'000;

}  // namespace forkline::detail::tuning
