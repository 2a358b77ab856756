// Counting allocations, and making them fail.
//
// allocator.cpp replaces operator new. So does a sanitizer, so a build with one leaves out that
// file and the tests that need it.
#pragma once

#include <atomic>
#include <cstddef>
#include <limits>

namespace forkline::testing {

/// What the calling thread has done with operator new and delete.
struct allocator_use {
  static constexpr std::ptrdiff_t never = std::numeric_limits<std::ptrdiff_t>::max();

  std::ptrdiff_t allocations = 0;
  std::ptrdiff_t releases = 0;
  /// Once `allocations` has reached this, operator new throws std::bad_alloc.
  std::ptrdiff_t fails_at = never;

  void fail_after(std::ptrdiff_t more) noexcept { fails_at = allocations + more; }
  void recover() noexcept { fails_at = never; }
};

inline thread_local allocator_use heap;

/// Lets a given number of calls succeed, and then fails either the next call or all later calls.
class fault {
public:
  void arm(long passing, bool is_lasting) noexcept {
    is_lasting_ = is_lasting;
    left_ = passing;
  }
  /// Stops injecting failures. Returns true if a call failed.
  bool disarm() noexcept { return left_.exchange(never) < 0; }
  bool strikes() noexcept {
    const long left = left_--;
    return left == 0 || (left < 0 && is_lasting_);
  }

private:
  static constexpr long never = 1L << 60;
  std::atomic<long> left_{never};
  std::atomic<bool> is_lasting_{false};
};

/// Unlike `heap`, these two apply to the allocations of all threads together.
inline constinit fault no_memory;
inline constinit std::atomic<long> blocks_held{0};

}  // namespace forkline::testing
