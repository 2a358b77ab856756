// A hierarchical timer wheel. It has no thread, lock, clock or allocation: time is passed in.
//
// A deadline's tick is a number of nine base-64 digits. `cursor_` is a tick too, and splits the
// entries in two:
//   - A later entry is at the level of the highest digit in which it differs from the cursor, in
//     the bucket of its own digit there. So the lowest bucket of the lowest level is the earliest.
//   - The others are on the front list, which is sorted by exact deadline before it is read.
// When the front list is empty and the earliest bucket's minimum is due, the cursor jumps to that
// minimum and the bucket's entries are placed again, each at a lower level or on the front list.
// Equal deadlines always share a list and every step is stable, so they keep their order.
//
// Floating entries have no deadline yet, and wait on a list of their own.
#pragma once

#include <forkline/detail/time/timer_entry.hpp>

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>

namespace forkline::detail {

class timer_wheel {
public:
  static constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max();

  timer_wheel() = default;
  timer_wheel(const timer_wheel&) = delete;
  timer_wheel& operator=(const timer_wheel&) = delete;

  /// O(1). Any deadline, past ones too. `entry` must not be armed already.
  void arm(timer_entry& entry) noexcept;

  /// O(1). Until anchor(), `entry.deadline_ns` is a span that is not negative, and it is never due.
  void arm_floating(timer_entry& entry) noexcept;
  /// Adds `now_ns` to the span of each floating entry, saturating, and arms them in order.
  void anchor(std::int64_t now_ns) noexcept;

  /// O(1). False if `entry` has left the wheel: pop_due() returned it, or it was disarmed.
  bool disarm(timer_entry& entry) noexcept;

  /// Removes the earliest entry if its deadline is at or before `now_ns`; else null.
  /// Equal deadlines come in the order they were armed or anchored.
  [[nodiscard]] timer_entry* pop_due(std::int64_t now_ns) noexcept;

  /// O(1). When to call pop_due() next; `never` if none can be due. It is the earliest deadline, or
  /// earlier after a disarm, and always lies beyond a `now_ns` for which pop_due() just returned
  /// null.
  [[nodiscard]] std::int64_t next_deadline_ns() const noexcept;

  [[nodiscard]] std::size_t size() const noexcept { return size_; }

private:
  static constexpr unsigned tick_bits = 10;  // 1024 ns.
  static constexpr unsigned digit_bits = 6;  // One 64-bit occupancy word a level.
  static constexpr unsigned buckets_per_level = 1U << digit_bits;
  static constexpr unsigned levels = (64 - tick_bits) / digit_bits;
  static_assert(tick_bits + (levels * digit_bits) == 64, "the levels must cover every deadline");

  // Values of timer_entry::wheel_bucket. A later tick's digit exceeds the cursor's, so no level
  // uses its bucket 0, and three of those indices are free to mean something else.
  static constexpr unsigned not_armed = 0;
  static constexpr unsigned front = buckets_per_level;
  static constexpr unsigned floating = 2 * buckets_per_level;

  struct bucket {
    intrusive_list<timer_entry> entries;
    std::int64_t min_ns = never;  // Of all it has held since it was last empty.
  };

  static std::uint64_t tick_of(std::int64_t time_ns) noexcept;
  unsigned earliest_bucket() const noexcept;
  void place(timer_entry& entry) noexcept;
  void append(timer_entry& entry, unsigned index) noexcept;
  void unlink(timer_entry& entry) noexcept;
  void mark_empty(unsigned index) noexcept;
  void cascade(unsigned index) noexcept;

  std::uint64_t cursor_ = 0;
  std::size_t size_ = 0;
  unsigned occupied_levels_ = 0;
  bool front_sorted_ = true;
  std::array<std::uint64_t, levels> occupied_buckets_{};
  std::array<bucket, std::size_t{levels} * buckets_per_level> buckets_{};
};

}  // namespace forkline::detail
