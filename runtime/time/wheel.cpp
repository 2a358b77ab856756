#include "runtime/time/wheel.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace forkline::detail {
namespace {

// Merges two sorted chains by wheel_next. On a tie `older` goes first.
timer_entry* merge_chains(timer_entry* older, timer_entry* newer) noexcept {
  timer_entry* head = nullptr;
  timer_entry** link = &head;
  while (older != nullptr && newer != nullptr) {
    timer_entry*& first = newer->deadline_ns < older->deadline_ns ? newer : older;
    *link = first;
    link = &first->wheel_next;
    first = first->wheel_next;
  }
  *link = older != nullptr ? older : newer;
  return head;
}

// Cuts the longest sorted prefix off `chain`.
timer_entry* take_sorted_run(timer_entry*& chain) noexcept {
  timer_entry* last = chain;
  while (last->wheel_next != nullptr && last->deadline_ns <= last->wheel_next->deadline_ns) {
    last = last->wheel_next;
  }
  return std::exchange(chain, std::exchange(last->wheel_next, nullptr));
}

// A stable merge sort of the chain's sorted runs: linear when there are few.
timer_entry* sort_chain(timer_entry* chain) noexcept {
  std::array<timer_entry*, 64> merged{};  // merged[i] is 2^i runs, or null.
  while (chain != nullptr) {
    timer_entry* run = take_sorted_run(chain);
    std::size_t rank = 0;
    for (; merged[rank] != nullptr; ++rank) {
      run = merge_chains(std::exchange(merged[rank], nullptr), run);
    }
    merged[rank] = run;
  }
  for (timer_entry* older : merged) chain = merge_chains(older, chain);
  return chain;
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
  timer_entry* entry = std::exchange(slots_[floating], {}).head;
  while (entry != nullptr) {
    std::int64_t& deadline_ns = entry->deadline_ns;
    if (__builtin_add_overflow(deadline_ns, now_ns, &deadline_ns)) deadline_ns = never;
    place(*std::exchange(entry, entry->wheel_next));
  }
}

bool timer_wheel::disarm(timer_entry& entry) noexcept {
  if (entry.wheel_slot == not_armed) return false;
  unlink(entry);
  return true;
}

timer_entry* timer_wheel::pop_due(std::int64_t now_ns) noexcept {
  while (slots_[front].head == nullptr) {
    if (occupied_levels_ == 0) {
      cursor_ = tick_of(now_ns);  // Near deadlines will land on low levels.
      return nullptr;
    }
    const unsigned index = earliest_slot();
    if (slots_[index].min_ns > now_ns) return nullptr;
    cascade(index);
  }
  if (!front_sorted_) sort_front();
  timer_entry& first = *slots_[front].head;
  if (first.deadline_ns > now_ns) return nullptr;
  unlink(first);
  return &first;
}

std::int64_t timer_wheel::next_deadline_ns() const noexcept {
  const slot& list = slots_[front];
  if (list.head == nullptr) return occupied_levels_ != 0 ? slots_[earliest_slot()].min_ns : never;
  return front_sorted_ ? list.head->deadline_ns : list.min_ns;
}

// Flipping the sign bit maps int64 onto uint64 in order.
std::uint64_t timer_wheel::tick_of(std::int64_t time_ns) noexcept {
  return (static_cast<std::uint64_t>(time_ns) ^ (std::uint64_t{1} << 63)) >> tick_bits;
}

unsigned timer_wheel::earliest_slot() const noexcept {
  const auto level = static_cast<unsigned>(std::countr_zero(occupied_levels_));
  return (level * slots_per_level) +
         static_cast<unsigned>(std::countr_zero(occupied_slots_[level]));
}

void timer_wheel::place(timer_entry& entry) noexcept {
  const std::uint64_t tick = tick_of(entry.deadline_ns);
  unsigned index = front;
  if (tick > cursor_) {
    const unsigned level = static_cast<unsigned>(std::bit_width(tick ^ cursor_) - 1) / digit_bits;
    const auto digit = static_cast<unsigned>((tick >> (level * digit_bits)) % slots_per_level);
    occupied_levels_ |= 1U << level;
    occupied_slots_[level] |= std::uint64_t{1} << digit;
    index = (level * slots_per_level) + digit;
  }
  append(entry, index);
}

inline void timer_wheel::append(timer_entry& entry, unsigned index) noexcept {
  slot& list = slots_[index];
  entry.wheel_slot = static_cast<std::uint16_t>(index);
  entry.wheel_next = nullptr;
  list.min_ns = std::min(list.min_ns, entry.deadline_ns);
  if (list.head == nullptr) {
    list.head = entry.wheel_prev = &entry;
    return;
  }
  timer_entry* tail = std::exchange(list.head->wheel_prev, &entry);
  tail->wheel_next = &entry;
  entry.wheel_prev = tail;
  if (index == front && entry.deadline_ns < tail->deadline_ns) {
    if (front_sorted_) list.min_ns = std::min(list.head->deadline_ns, entry.deadline_ns);
    front_sorted_ = false;
  }
}

void timer_wheel::unlink(timer_entry& entry) noexcept {
  const unsigned index = std::exchange(entry.wheel_slot, not_armed);
  slot& list = slots_[index];
  --size_;
  (&entry == list.head ? list.head : entry.wheel_prev->wheel_next) = entry.wheel_next;
  if (list.head == nullptr) {
    clear_slot(index);
  } else {
    (entry.wheel_next != nullptr ? entry.wheel_next : list.head)->wheel_prev = entry.wheel_prev;
  }
}

void timer_wheel::clear_slot(unsigned index) noexcept {
  slots_[index] = {};
  if (index == front) {
    front_sorted_ = true;
    return;
  }
  const unsigned level = index / slots_per_level;
  occupied_slots_[level] &= ~(std::uint64_t{1} << (index % slots_per_level));
  if (occupied_slots_[level] == 0) occupied_levels_ &= ~(1U << level);
}

// The cursor stays within the earliest slot's span, so every other entry is still where it belongs.
void timer_wheel::cascade(unsigned index) noexcept {
  timer_entry* entry = slots_[index].head;
  cursor_ = tick_of(slots_[index].min_ns);
  clear_slot(index);
  while (entry != nullptr) place(*std::exchange(entry, entry->wheel_next));
}

void timer_wheel::sort_front() noexcept {
  timer_entry* const head = sort_chain(slots_[front].head);
  timer_entry* last = head;
  for (; last->wheel_next != nullptr; last = last->wheel_next) last->wheel_next->wheel_prev = last;
  head->wheel_prev = last;
  slots_[front].head = head;
  front_sorted_ = true;
}

}  // namespace forkline::detail
