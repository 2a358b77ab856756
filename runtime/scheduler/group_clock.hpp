// How a runtime's scheduling groups share its workers: start-time fair queueing.
//
// A group's progress is the processor time that it has used, on all workers together, divided by
// its shares. Each worker serves the group whose progress is least. Accounts that were kept for
// each worker alone would short-change a group that has fewer tasks than there are workers.
//
// A worker adds up its lanes' time by itself, and reports it here once a tick. So the lock is taken
// a few times a millisecond by each busy worker, however many tasks it runs, and never in a runtime
// that has run no group.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace forkline::detail {

/// Nanoseconds of a group that has the default shares. It wraps around.
using virtual_time = std::uint64_t;

[[nodiscard]] inline bool is_behind(virtual_time one, virtual_time other) noexcept {
  return static_cast<std::int64_t>(one - other) < 0;
}

/// Any thread may use it. Time is passed in.
class group_clock {
public:
  explicit group_clock(std::size_t workers) noexcept
      : workers_(static_cast<std::int64_t>(workers)) {}

  /// Call this before charge(). Throws std::bad_alloc.
  void open();
  [[nodiscard]] bool is_open() const noexcept { return is_open_.load(std::memory_order_relaxed); }

  struct standing {
    virtual_time progress;
    /// Whether it is owed as much as a group can be, which means that it cannot use its share.
    bool is_far_behind;
  };
  /// Adds to a group's progress. A worker calls this at each tick while the group has work there.
  /// `used_ns` is negative to give back time that was paid for in advance.
  [[nodiscard]] standing charge(std::uint16_t group, std::int64_t used_ns,
                                std::int64_t now_ns) noexcept;

private:
  struct account {
    std::uint64_t id = 0;
    std::int64_t shares = 1;
    std::int64_t charged_ns = 0;
    std::int64_t recent_ns = 0;  // About what it has used within the horizon.
    virtual_time progress = 0;
  };

  const std::int64_t workers_;
  std::atomic<bool> is_open_{false};  // Written under the lock.

  spin_lock lock_;
  /// Follows the progress of the groups that use most of the time. A group joins here when it
  /// starts to have work, and none can get far from it.
  virtual_time present_ = 0;
  std::vector<account> accounts_;
};

}  // namespace forkline::detail
