// A parallel quicksort that works in place.
//
// The two sides of each partition are forked. Near the top there are fewer sides than workers, so
// there the partition is itself parallel: each half is partitioned, and then the high part of the
// first half is swapped with the low part of the second.
//
// Three kinds of input get special treatment:
//
// - If the pivot's sample is in order or reversed, the range is checked for being so as a whole.
// - If the pivot equals the element before the range, which is an earlier pivot, it is the range's
//   least value. Its copies are then moved to the front and left there, so k distinct keys cost
//   O(n log k).
// - A range that is still unsorted at twice the depth of a balanced recursion gets a heap sort.
//
// Elements are only ever exchanged, so the range holds them all whenever an exception passes. No
// loop relies on a comparison to end, so an inconsistent comparator cannot lead outside the range.
#pragma once

#include <forkline/detail/algorithm/partition.hpp>
#include <forkline/detail/algorithm/pivot.hpp>
#include <forkline/detail/algorithm/serial_sorts.hpp>
#include <forkline/detail/algorithm/sliced_loop.hpp>
#include <forkline/fork_join.hpp>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <iterator>

namespace forkline::detail {

/// `Less` compares the elements at two iterators, and is cheap to copy.
template <class I, class Less>
class quicksort {
public:
  /// Call this inside a computation.
  static void run(I first, std::ptrdiff_t size, Less less) {
    const auto depth = 2 * static_cast<int>(std::bit_width(static_cast<std::size_t>(size)));
    quicksort(first, size, less).sort(first, size, depth, trend::mixed);
  }

private:
  /// Shorter passes are not worth dividing, unless the comparator is very slow.
  static constexpr std::ptrdiff_t shortest_share = 256;
  /// Up to this length, listing the misplaced elements takes longer than swapping them all.
  static constexpr std::ptrdiff_t longest_short_partition = 128;
  /// A pass that can be divided freely gets this many pieces for each worker, to even out delays.
  static constexpr std::ptrdiff_t pieces_per_share = 4;

  quicksort(I first, std::ptrdiff_t size, Less less)
      : start_(first), share_(std::max(shortest_share, size / available_workers())), less_(less) {}

  void sort(I first, std::ptrdiff_t size, int depth_left, trend order) const {
    if (size <= longest_short_sort) return sort_short(first, size);
    if (depth_left == 0) return detail::heap_sort(first, size, less_);

    const pivot_choice pivot = detail::choose_pivot(first, size, less_);
    if (pivot.sample != trend::unknown) order = pivot.sample;
    if (finish_if_monotonic(first, size, order)) return;

    const Less less = less_;
    const bool is_least = detail::call_apart([&] {
      if (pivot.index != 0) std::ranges::iter_swap(first, first + pivot.index);
      return first != start_ && !less(first - 1, first);
    });
    if (is_least) {
      const auto is_copy = [=](I each) { return !less(first, each); };
      const std::ptrdiff_t copies = 1 + partition(first + 1, size - 1, is_copy);
      return sort(first + copies, size - copies, depth_left - 1, order);
    }
    const auto is_low = [=](I each) { return less(each, first); };
    const std::ptrdiff_t low = partition(first + 1, size - 1, is_low);
    if (low != 0) detail::call_apart([&] { std::ranges::iter_swap(first, first + low); });
    forkline::fork_join([&] { sort(first, low, depth_left - 1, order); },
                        [&] { sort(first + low + 1, size - low - 1, depth_left - 1, order); });
  }

  void sort_short(I first, std::ptrdiff_t size) const {
    if constexpr (has_light_elements<I>) {
      detail::network_sort(first, size, less_);
    } else {
      detail::insertion_sort(first, size, less_);
    }
  }

  /// Sorts the range and returns true, if it wholly follows the trend of its sample.
  [[nodiscard]] bool finish_if_monotonic(I first, std::ptrdiff_t size, trend order) const {
    if (order == trend::mixed) return false;
    const I lesser = order == trend::ascending ? first : first + 1;
    const I greater = order == trend::ascending ? first + 1 : first;
    std::atomic<bool> is_monotonic{true};  // Relaxed: the join orders the last load.
    in_pieces(size - 1, [=, less = less_, &is_monotonic](std::ptrdiff_t index) {
      if (!less(greater + index, lesser + index)) return true;
      is_monotonic.store(false, std::memory_order_relaxed);
      return false;
    });
    if (!is_monotonic.load(std::memory_order_relaxed)) return false;
    if (order == trend::descending) {
      in_pieces(size / 2, [=](std::ptrdiff_t index) {
        std::ranges::iter_swap(first + index, first + (size - 1 - index));
      });
    }
    return true;
  }

  template <class Test>
  [[nodiscard]] std::ptrdiff_t partition(I first, std::ptrdiff_t size, Test is_low) const {
    if (size > share_ + (share_ / 2)) return partition_halves(first, size, is_low);
    if constexpr (has_light_elements<I>) {
      if (size <= longest_short_partition) return detail::partition_short(first, size, is_low);
    }
    return detail::partition_serially(first, size, is_low);
  }

  template <class Test>
  [[nodiscard]] std::ptrdiff_t partition_halves(I first, std::ptrdiff_t size, Test is_low) const {
    const std::ptrdiff_t half = size / 2;
    const auto [low_before, low_after] =
        forkline::fork_join([&] { return partition(first, half, is_low); },
                            [&] { return partition(first + half, size - half, is_low); });
    const I front = first + low_before;
    const I back = first + (half + low_after);
    in_pieces(std::min(half - low_before, low_after), [=](std::ptrdiff_t index) {
      std::ranges::iter_swap(front + index, back - (index + 1));
    });
    return low_before + low_after;
  }

  /// Runs a sliced_loop() over each piece of [0, size), in parallel.
  template <class Step>
  void in_pieces(std::ptrdiff_t size, const Step& step) const {
    const std::ptrdiff_t length = share_ / pieces_per_share;
    if (size <= length) return detail::sliced_loop(0, size, step);
    const auto pieces = static_cast<std::size_t>((size + length - 1) / length);
    forkline::fork_join(pieces, [&](std::size_t piece) {
      const std::ptrdiff_t from = static_cast<std::ptrdiff_t>(piece) * length;
      detail::sliced_loop(from, std::min(size, from + length), step);
    });
  }

  I start_;
  std::ptrdiff_t share_;  // The number of elements for each worker.
  Less less_;
};

}  // namespace forkline::detail
