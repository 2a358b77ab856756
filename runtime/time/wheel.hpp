// A hierarchical timer wheel: a set of deadlines with constant-time insertion and removal, which
// come out in exact order. It has no thread, lock or clock, and never allocates. The caller passes
// the time in.
//
// Most timers are removed before they are due, so the wheel sorts as late as it can. It keeps
// distant deadlines in wide, unsorted buckets, and moves them to narrower ones as their time nears.
//
// Time is divided into ticks of 1024 ns, and a tick's number is read as nine base-64 digits. The
// wheel has a level for each digit, and each level has 64 buckets. `cursor_` is the tick that the
// wheel has advanced to, and it decides where an entry is kept:
//   - If the entry's tick is after the cursor, its level is the highest digit in which the two
//     differ, and its bucket is the value of its own digit there. In base 10, with the cursor at
//     347, tick 349 would be in bucket 9 of level 0, and tick 382 in bucket 8 of level 1. So the
//     earliest entries are in the lowest occupied bucket of the lowest occupied level, which two
//     bit scans find.
//   - Otherwise the entry is on the front list, which is sorted by exact deadline before it is
//     read.
//
// pop_due() takes entries only from the front list. When that list is empty and the earliest
// bucket's smallest deadline is due, the bucket cascades: the cursor jumps to that deadline, and
// each of the bucket's entries is placed again, at a lower level or on the front list. Entries with
// equal deadlines are always on the same list, and every step is stable, so they keep their order.
//
// A floating entry has a span but no deadline yet (timer_queue.hpp says why). It waits on a
// separate list until anchor() gives it one.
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

  /// Adds `entry`, which must not be armed already. Its deadline may be in the past. This is O(1).
  void arm(timer_entry& entry) noexcept;

  /// Adds a floating entry, whose `deadline_ns` holds a span that is not negative. The entry is
  /// never due before anchor() has been called. This is O(1).
  void arm_floating(timer_entry& entry) noexcept;
  /// Gives each floating entry the deadline `now_ns` plus its span, saturating at `never`. The
  /// entries keep the order in which they were armed.
  void anchor(std::int64_t now_ns) noexcept;

  /// Removes `entry`. Returns false if it had already been popped or disarmed. This is O(1).
  bool disarm(timer_entry& entry) noexcept;

  /// Removes and returns the earliest entry if its deadline is at or before `now_ns`, and otherwise
  /// returns null. Entries with equal deadlines come in the order in which they were armed or
  /// anchored.
  [[nodiscard]] timer_entry* pop_due(std::int64_t now_ns) noexcept;

  /// Returns when to call pop_due() next, or `never` if no entry can become due. That is the
  /// earliest deadline, or possibly an earlier time after a disarm(). If pop_due(now_ns) has just
  /// returned null, it is later than `now_ns`. This is O(1).
  [[nodiscard]] std::int64_t next_deadline_ns() const noexcept;

  [[nodiscard]] std::size_t size() const noexcept { return size_; }

private:
  static constexpr unsigned tick_bits = 10;  // A tick is 1024 ns.
  static constexpr unsigned digit_bits = 6;  // One 64-bit word marks a level's occupied buckets.
  static constexpr unsigned buckets_per_level = 1U << digit_bits;
  static constexpr unsigned levels = (64 - tick_bits) / digit_bits;
  static_assert(tick_bits + (levels * digit_bits) == 64, "the levels must cover every deadline");

  // Special values of timer_entry::wheel_bucket. An entry's digit is always greater than the
  // cursor's at its level, so no level uses its bucket 0. That frees these three indices.
  static constexpr unsigned not_armed = 0;
  static constexpr unsigned front = buckets_per_level;
  static constexpr unsigned floating = 2 * buckets_per_level;

  struct bucket {
    intrusive_list<timer_entry> entries;
    std::int64_t min_ns = never;  // The smallest deadline it has held since it was last empty.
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
