// The sorts with which a quicksort finishes: two for short ranges, and one for hostile input.
//
// None of them holds an element outside the range during a comparison or a checkpoint, so an
// exception loses nothing. The standard library's insertion and heap functions do not promise that.
#pragma once

#include <forkline/detail/algorithm/sliced_loop.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Whether moving one of I's elements costs less than a mispredicted branch.
template <class I, class T = std::iter_value_t<I>>
concept has_light_elements =
    std::is_lvalue_reference_v<std::iter_reference_t<I>> && sizeof(T) <= 32 &&
    std::is_trivially_move_constructible_v<T> && std::is_trivially_destructible_v<T>;

/// Above this length, partitioning is cheaper than a network or than insertion.
inline constexpr std::ptrdiff_t longest_short_sort = 16;

/// Batcher's merge exchange: a fixed list of pairs of places, such that putting each pair in order
/// sorts any range of the given length.
struct sorting_network {
  constexpr sorting_network() = default;
  constexpr explicit sorting_network(unsigned length) {
    constexpr unsigned half = longest_short_sort / 2;
    for (unsigned bit = half; bit != 0; bit /= 2) {
      add_round(length, bit, bit, 0);
      for (unsigned far = half; far != bit; far /= 2) add_round(length, far - bit, bit, bit);
    }
  }

  constexpr void add_round(unsigned length, unsigned distance, unsigned bit, unsigned wanted) {
    for (unsigned low = 0; low + distance < length; ++low) {
      if ((low & bit) != wanted) continue;
      pairs[size++] = {static_cast<std::uint8_t>(low), static_cast<std::uint8_t>(low + distance)};
    }
  }

  struct places {
    std::uint8_t low, high;
  };
  std::array<places, 63> pairs{};  // As many as the longest network has.
  std::uint8_t size = 0;
};

/// A network for each length. It is a template so that only programs that sort compute it.
template <class Network>
inline constexpr auto sorting_networks = [] {
  std::array<Network, longest_short_sort + 1> all;
  for (unsigned length = 0; length < all.size(); ++length) all[length] = Network(length);
  return all;
}();

/// Sorts at most `longest_short_sort` elements, with no branch that depends on a comparison.
template <has_light_elements I, class Less, class Network = sorting_network>
void network_sort(I first, std::ptrdiff_t size, Less less) {
  const Network& network = sorting_networks<Network>[static_cast<std::size_t>(size)];
  detail::sliced_loop(0, network.size, [=, pairs = network.pairs.data()](std::ptrdiff_t index) {
    const std::ptrdiff_t low = pairs[index].low;
    const std::ptrdiff_t high = pairs[index].high;
    // Compilers would turn a conditional expression into a branch for most element types.
    const std::ptrdiff_t flip = (low ^ high) & -std::ptrdiff_t{less(first + high, first + low)};
    std::iter_value_t<I> lesser = std::ranges::iter_move(first + (low ^ flip));
    std::iter_value_t<I> greater = std::ranges::iter_move(first + (high ^ flip));
    first[low] = std::move(lesser);
    first[high] = std::move(greater);
  });
}

/// Sorts at most `longest_short_sort` elements by binary insertion.
template <class I, class Less>
void insertion_sort(I first, std::ptrdiff_t size, Less less) {
  detail::sliced_loop<4>(1, size, [=](std::ptrdiff_t next) {
    std::ptrdiff_t place = 0;
    for (std::ptrdiff_t left = next; left > 0;) {
      const std::ptrdiff_t is_after = !less(first + next, first + place + (left / 2));
      place += ((left / 2) + 1) & -is_after;
      left = (left - is_after) / 2;
    }
    if (place == next) return;
    std::iter_value_t<I> held = std::ranges::iter_move(first + next);
    for (; next != place; --next) first[next] = std::ranges::iter_move(first + (next - 1));
    first[place] = std::move(held);
  });
}

template <class I, class Less>
void heap_sort(I first, std::ptrdiff_t size, Less less) {
  const auto sift_down = [&](std::ptrdiff_t root) {
    detail::sliced_fold<calls_per_look>(0, size, root, [=](std::ptrdiff_t& parent, std::ptrdiff_t) {
      std::ptrdiff_t child = (2 * parent) + 1;
      if (child + 1 < size && less(first + child, first + (child + 1))) ++child;
      if (child >= size || !less(first + parent, first + child)) return false;
      std::ranges::iter_swap(first + std::exchange(parent, child), first + child);
      return true;
    });
  };
  for (std::ptrdiff_t root = size / 2; root-- > 0;) sift_down(root);
  while (--size > 0) {
    detail::call_apart([=] { std::ranges::iter_swap(first, first + size); });
    sift_down(0);
  }
}

}  // namespace forkline::detail
