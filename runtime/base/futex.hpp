// Blocking a thread on an atomic word. Unlike std::atomic::wait(), this takes a deadline.
#pragma once

#include <forkline/duration.hpp>

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <climits>
#include <cstdint>
#include <ctime>

namespace forkline::detail {

using futex_word = std::atomic<std::uint32_t>;

/// If `word` holds `expected`, blocks until the thread is woken or the real steady clock reaches
/// `deadline`. It may also return spuriously, so the caller must check its condition again.
inline void futex_wait(const futex_word& word, std::uint32_t expected,
                       time_point deadline) noexcept {
  constexpr std::int64_t ns_per_second = 1'000'000'000;
  const std::int64_t ns = deadline.time_since_epoch().count();
  const timespec limit{ns / ns_per_second, ns % ns_per_second};
  ::syscall(SYS_futex, &word, FUTEX_WAIT_BITSET_PRIVATE, expected,
            deadline == time_point::max() ? nullptr : &limit, nullptr, FUTEX_BITSET_MATCH_ANY);
}

/// `word` may already have been destroyed. The kernel uses only its address, and every caller of
/// futex_wait() tolerates a spurious wake-up.
inline void futex_wake_all(const futex_word* word) noexcept {
  ::syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX, nullptr, nullptr, 0);
}

}  // namespace forkline::detail
