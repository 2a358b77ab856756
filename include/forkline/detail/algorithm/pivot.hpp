// Choosing a quicksort's pivot from a sample, which also shows whether the range may be in order.
#pragma once

#include <forkline/detail/algorithm/sliced_loop.hpp>

#include <array>
#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// The order in which a sample was found. It is `unknown` if the sample was too small to tell.
enum class trend : std::uint8_t { unknown, mixed, ascending, descending };

struct pivot_choice {
  std::ptrdiff_t index;
  trend sample;
};

/// Takes the medians of triples of a sample, then the medians of those, and so on. `size` must be
/// at least 3. It is not inlined, to keep the sample out of the frames of the recursion.
template <class I, class Less>
[[gnu::noinline]] pivot_choice choose_pivot(I first, std::ptrdiff_t size, Less less) {
  // A sample near half the square root of the size saves more comparisons than it costs.
  constexpr std::ptrdiff_t largest_sample = 243;
  std::ptrdiff_t count = 3;
  std::ptrdiff_t stride = size / 3;
  for (; count < largest_sample && stride >= 8 * count; stride /= 3) count *= 3;

  // One place from each stride, scattered so that periodic input does not give equal samples.
  std::array<std::ptrdiff_t, largest_sample> sample;  // NOLINT(*-member-init): filled as needed.
  std::ptrdiff_t* const places = sample.data();
  auto noise = static_cast<std::uint64_t>(size);
  for (std::ptrdiff_t index = 0; index < count; ++index) {
    noise = (noise + 1) * 0x9e3779b97f4a7c15U;
    const std::uint64_t offset = ((noise >> 48U) * static_cast<std::uint64_t>(stride)) >> 16U;
    places[index] = (index * stride) + static_cast<std::ptrdiff_t>(offset);
  }

  const std::ptrdiff_t triples = count / 3;
  const auto keep_medians = [&](std::ptrdiff_t third) {
    return detail::sliced_fold<calls_per_look>(
        0, third, std::ptrdiff_t{0}, [=](std::ptrdiff_t& descents, std::ptrdiff_t index) {
          const std::ptrdiff_t* const triple = places + index;
          const bool falls_first = less(first + triple[third], first + triple[0]);
          const bool falls_next = less(first + triple[2 * third], first + triple[third]);
          const bool falls_overall = less(first + triple[2 * third], first + triple[0]);
          const int end = 2 * int{falls_first == falls_overall};
          places[index] = triple[third * (falls_first == falls_next ? 1 : end)];
          descents += int{falls_first} + int{falls_next};
        });
  };
  const std::ptrdiff_t descents = keep_medians(triples);
  for (std::ptrdiff_t third = triples / 3; third > 0; third /= 3) keep_medians(third);

  if (triples == 1) return {places[0], trend::unknown};
  if (descents == 0) return {places[0], trend::ascending};
  // Equal keys make some steps of a reversed range level.
  if (descents >= (2 * triples) - (triples / 2)) return {places[0], trend::descending};
  return {places[0], trend::mixed};
}

}  // namespace forkline::detail
