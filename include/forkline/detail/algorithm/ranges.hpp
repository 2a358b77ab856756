// What the parallel algorithms require of their ranges.
#pragma once

#include <forkline/errors.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <ranges>
#include <type_traits>

namespace forkline {

/// A range that the parallel algorithms can divide among workers.
template <class R>
concept is_divisible_range = std::ranges::random_access_range<R> && std::ranges::sized_range<R>;

namespace detail {

/// How an algorithm holds a range that a forwarding reference deduced as R. A view is copied if it
/// can be, so that the algorithm may outlive a span that was passed by name. Any other lvalue is
/// borrowed, and an rvalue is moved in.
template <class R, class Plain = std::remove_cvref_t<R>>
using kept_range =
    std::conditional_t<std::ranges::view<Plain> && std::constructible_from<Plain, R>, Plain, R>;

/// Whether R hands out proxies for bits, as std::vector<bool> does.
template <class R>
concept has_packed_bits = std::same_as<std::ranges::range_value_t<R>, bool> &&
                          std::is_class_v<std::ranges::range_reference_t<R>>;

/// Packed bits pass, so that they reach the helpful static_assert in require_output().
template <class R, class T>
concept takes_values =
    has_packed_bits<R> || std::indirectly_writable<std::ranges::iterator_t<R>, T>;

/// Pass the type as a forwarding reference deduces it.
template <class R>
constexpr void require_output() noexcept {
  static_assert(std::ranges::borrowed_range<R> || std::ranges::view<R>,
                "forkline: the results would be lost with this temporary container. Name the "
                "container, and pass the name");
  static_assert(!has_packed_bits<R>,
                "forkline: the elements of a std::vector<bool> share bytes, so workers cannot "
                "write them at once. Use a std::vector<char>");
}

/// Whether the elements that an algorithm would write lie over other elements than those they are
/// made from. It can tell only for contiguous ranges.
template <class In, class Out>
[[nodiscard]] bool overlaps_partly(In& input, Out& output) {
  if constexpr (std::ranges::contiguous_range<In> && std::ranges::contiguous_range<Out>) {
    constexpr std::size_t read_bytes = sizeof(std::ranges::range_value_t<In>);
    constexpr std::size_t written_bytes = sizeof(std::ranges::range_value_t<Out>);
    const auto count = static_cast<std::size_t>(std::ranges::size(input));
    const auto read = reinterpret_cast<std::uintptr_t>(std::ranges::data(input));
    const auto written = reinterpret_cast<std::uintptr_t>(std::ranges::data(output));
    if (read == written && read_bytes == written_bytes) return false;
    return read < written + (count * written_bytes) && written < read + (count * read_bytes);
  } else {
    return false;
  }
}

/// In the place of an output range, this means that the input is overwritten.
struct same_range {};

template <class In, class Out>
using written_range = std::conditional_t<std::is_same_v<Out, same_range>, In, Out>;

/// Returns where the results go. Throws `usage_error` unless that can take one for each element of
/// `input`.
template <class In, class Out>
auto begin_output(In& input, Out& output) {
  if (std::ranges::distance(output) < std::ranges::distance(input)) {
    throw_usage_error(
        "the output of a parallel transform or scan is shorter than its input: resize it first");
  }
  if (detail::overlaps_partly(input, output)) {
    throw_usage_error(
        "the output of a parallel transform or scan partly overlaps its input: pass the same "
        "elements as both, or separate ones");
  }
  return std::ranges::begin(output);
}

template <class In>
auto begin_output(In& input, same_range& /*output*/) {
  return std::ranges::begin(input);
}

}  // namespace detail
}  // namespace forkline
