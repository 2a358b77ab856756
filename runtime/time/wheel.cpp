#include "runtime/time/wheel.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace forkline::detail {
namespace {

using entry_list = intrusive_list<timer_entry>;

/// Merges the sorted list `older` into the sorted list `newer`. On a tie, `older` goes first.
void merge_into(entry_list& newer, entry_list& older) noexcept {
  entry_list merged;
  while (!older.empty() && !newer.empty()) {
    entry_list& first = newer.front()->deadline_ns < older.front()->deadline_ns ? newer : older;
    merged.push_back(*first.pop_front());
  }
  merged.append(older.empty() ? newer : older);
  newer.append(merged);
}

/// Sorts by deadline. It is a stable merge sort that starts from the runs that are already in
/// order, so it takes linear time if there are few runs.
void sort(entry_list& entries) noexcept {
  std::array<entry_list, 64> merged;  // merged[i] is empty, or is the merge of 2^i runs.
  while (!entries.empty()) {
    entry_list run;
    do {
      run.push_back(*entries.pop_front());
    } while (!entries.empty() && run.back().deadline_ns <= entries.front()->deadline_ns);
    std::size_t rank = 0;
    for (; !merged[rank].empty(); ++rank) merge_into(run, merged[rank]);
    merged[rank].append(run);
  }
  for (entry_list& older : merged) merge_into(entries, older);
}

}  // namespace

void timer_wheel::arm(timer_entry& entry) noexcept {
  ++size_;
  place(entry);
}

void timer_wheel::arm_floating(timer_entry& entry) noexcept {
  ++size_;
  append(entry, floating);
}

void timer_wheel::anchor(std::int64_t now_ns) noexcept {
  while (timer_entry* entry = buckets_[floating].entries.pop_front()) {
    std::int64_t& deadline_ns = entry->deadline_ns;
    if (__builtin_add_overflow(deadline_ns, now_ns, &deadline_ns)) deadline_ns = never;
    place(*entry);
  }
}

bool timer_wheel::disarm(timer_entry& entry) noexcept {
  if (entry.wheel_bucket == not_armed) return false;
  unlink(entry);
  return true;
}

timer_entry* timer_wheel::pop_due(std::int64_t now_ns) noexcept {
  while (buckets_[front].entries.empty()) {
    if (occupied_levels_ == 0) {
      cursor_ = tick_of(now_ns);  // Catch up, so that near deadlines will land on low levels.
      return nullptr;
    }
    const unsigned index = earliest_bucket();
    if (buckets_[index].min_ns > now_ns) return nullptr;
    cascade(index);
  }
  if (!std::exchange(front_sorted_, true)) sort(buckets_[front].entries);
  timer_entry& first = *buckets_[front].entries.front();
  if (first.deadline_ns > now_ns) return nullptr;
  unlink(first);
  return &first;
}

std::int64_t timer_wheel::next_deadline_ns() const noexcept {
  const bucket& list = buckets_[front];
  if (list.entries.empty())
    return occupied_levels_ != 0 ? buckets_[earliest_bucket()].min_ns : never;
  return front_sorted_ ? list.entries.front()->deadline_ns : list.min_ns;
}

// Flipping the sign bit converts int64 to uint64 without changing the order of any two values.
std::uint64_t timer_wheel::tick_of(std::int64_t time_ns) noexcept {
  return (static_cast<std::uint64_t>(time_ns) ^ (std::uint64_t{1} << 63)) >> tick_bits;
}

unsigned timer_wheel::earliest_bucket() const noexcept {
  const auto level = static_cast<unsigned>(std::countr_zero(occupied_levels_));
  return (level * buckets_per_level) +
         static_cast<unsigned>(std::countr_zero(occupied_buckets_[level]));
}

void timer_wheel::place(timer_entry& entry) noexcept {
  const std::uint64_t tick = tick_of(entry.deadline_ns);
  unsigned index = front;
  if (tick > cursor_) {
    const unsigned level = static_cast<unsigned>(std::bit_width(tick ^ cursor_) - 1) / digit_bits;
    const auto digit = static_cast<unsigned>((tick >> (level * digit_bits)) % buckets_per_level);
    occupied_levels_ |= 1U << level;
    occupied_buckets_[level] |= std::uint64_t{1} << digit;
    index = (level * buckets_per_level) + digit;
  }
  append(entry, index);
}

inline void timer_wheel::append(timer_entry& entry, unsigned index) noexcept {
  bucket& list = buckets_[index];
  entry.wheel_bucket = static_cast<std::uint16_t>(index);
  list.min_ns = std::min(list.min_ns, entry.deadline_ns);
  if (index == front && !list.entries.empty() &&
      entry.deadline_ns < list.entries.back().deadline_ns) {
    if (front_sorted_) list.min_ns = std::min(list.entries.front()->deadline_ns, entry.deadline_ns);
    front_sorted_ = false;
  }
  list.entries.push_back(entry);
}

void timer_wheel::unlink(timer_entry& entry) noexcept {
  const unsigned index = std::exchange(entry.wheel_bucket, not_armed);
  bucket& list = buckets_[index];
  --size_;
  list.entries.remove(entry);
  if (list.entries.empty()) mark_empty(index);
}

void timer_wheel::mark_empty(unsigned index) noexcept {
  buckets_[index].min_ns = never;
  if (index == front) {
    front_sorted_ = true;
    return;
  }
  const unsigned level = index / buckets_per_level;
  occupied_buckets_[level] &= ~(std::uint64_t{1} << (index % buckets_per_level));
  if (occupied_buckets_[level] == 0) occupied_levels_ &= ~(1U << level);
}

// `index` is the earliest bucket. The cursor moves to a tick inside that bucket's range, so the
// entries of every other bucket are still in the right place.
void timer_wheel::cascade(unsigned index) noexcept {
  entry_list entries(std::move(buckets_[index].entries));
  cursor_ = tick_of(buckets_[index].min_ns);
  mark_empty(index);
  while (timer_entry* entry = entries.pop_front()) place(*entry);
}

}  // namespace forkline::detail
