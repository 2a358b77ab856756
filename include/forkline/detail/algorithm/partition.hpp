// The serial partition of a quicksort.
//
// A branch on each comparison would be mispredicted half the time. So, as in BlockQuicksort, it
// first lists the misplaced elements of a block at each end, without branching, and then swaps them
// in pairs. Elements that are on the right side stay where they are, which keeps any existing
// order.
#pragma once

#include <forkline/detail/algorithm/sliced_loop.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <utility>

namespace forkline::detail {

/// The elements of one block that belong on the other side. The block runs forwards from its start
/// if `Direction` is 1, and backwards if it is -1.
template <class I, std::ptrdiff_t Direction>
class misplaced_list {  // NOLINT(*-member-init): refill() writes the offsets.
public:
  /// Long enough to hide the cost of starting a loop, and short enough to stay in the cache.
  static constexpr std::ptrdiff_t longest_block = 256;

  template <class Test>
  void refill(I start, std::ptrdiff_t length, Test is_low) {
    start_ = start;
    next_ = offsets_.data();
    end_ = detail::sliced_fold(0, length, next_, [=](std::uint16_t*& end, std::ptrdiff_t index) {
      *end = static_cast<std::uint16_t>(index);
      std::ptrdiff_t is_misplaced = is_low(start + (Direction * index)) == (Direction < 0);
      asm("" : "+r"(is_misplaced));  // Or clang compares as a vector, and unpacks that slowly.
      end += is_misplaced;
    });
  }

  [[nodiscard]] std::ptrdiff_t size() const noexcept { return end_ - next_; }

  /// Removes the first `count` entries, and returns a function from 0, 1, ... to their elements.
  [[nodiscard]] auto take(std::ptrdiff_t count) {
    return [start = start_, offsets = std::exchange(next_, next_ + count)](std::ptrdiff_t index) {
      return start + (Direction * offsets[index]);
    };
  }

  /// Moves the remaining elements to the block's far end, whose last element is `last`.
  void gather_at(I last) {
    const std::ptrdiff_t count = size();
    detail::sliced_loop(0, count, [=, entry = take(count)](std::ptrdiff_t index) {
      const I from = entry(count - 1 - index);
      const I to = last - (Direction * index);
      if (from != to) std::ranges::iter_swap(from, to);
    });
  }

private:
  I start_{};
  std::uint16_t* next_ = nullptr;
  std::uint16_t* end_ = nullptr;
  std::array<std::uint16_t, longest_block> offsets_;
};

/// Moves the elements for which `is_low(iterator)` holds to the front, and returns their number. It
/// is not inlined, to keep the lists out of the frames of the recursion.
template <class I, class Test>
[[gnu::noinline]] std::ptrdiff_t partition_serially(I first, std::ptrdiff_t size, Test is_low) {
  misplaced_list<I, 1> front;
  misplaced_list<I, -1> back;
  constexpr std::ptrdiff_t block = decltype(front)::longest_block;
  std::ptrdiff_t low = 0;  // The elements in [low, high) are untested.
  std::ptrdiff_t high = size;
  while (low != high) {
    if (front.size() == 0) {
      const std::ptrdiff_t length = std::min(block, (high - low) / (back.size() == 0 ? 2 : 1));
      front.refill(first + low, length, is_low);
      low += length;
    }
    if (back.size() == 0) {
      const std::ptrdiff_t length = std::min(block, high - low);
      back.refill(first + (high - 1), length, is_low);
      high -= length;
    }
    const std::ptrdiff_t pairs = std::min(front.size(), back.size());
    detail::sliced_loop(0, pairs,
                        [one = front.take(pairs), other = back.take(pairs)](std::ptrdiff_t index) {
                          std::ranges::iter_swap(one(index), other(index));
                        });
  }
  // At most one list has entries left, and its block ends at the meeting point.
  const std::ptrdiff_t boundary = low - front.size() + back.size();
  if (boundary < low) front.gather_at(first + (low - 1));
  if (boundary > low) back.gather_at(first + low);
  return boundary;
}

/// Does the same in one loop, which swaps every element. That is quicker for a short range of
/// elements that are cheap to move.
template <class I, class Test>
std::ptrdiff_t partition_short(I first, std::ptrdiff_t size, Test is_low) {
  const auto step = [=](I& boundary, std::ptrdiff_t index) {
    const bool goes_low = is_low(first + index);
    std::ranges::iter_swap(first + index, boundary);
    boundary += std::ptrdiff_t{goes_low};
  };
  return detail::sliced_fold(0, size, first, step) - first;
}

}  // namespace forkline::detail
