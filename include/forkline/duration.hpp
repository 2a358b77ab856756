// Points and spans of time whose arithmetic saturates instead of overflowing.
#pragma once

#include <chrono>
#include <compare>
#include <concepts>
#include <cstdint>
#include <limits>
#include <ratio>
#include <type_traits>

namespace forkline {
namespace detail {

template <class N>
concept number = std::is_arithmetic_v<N>;

}  // namespace detail

using time_point = std::chrono::steady_clock::time_point;

/// Returns the time on the steady clock, or the virtual time inside `simulate`. Any thread may call
/// it.
[[nodiscard]] time_point now();

/// A span of time, to which any std::chrono duration converts. The conversion rounds up to whole
/// nanoseconds, and saturates at about 292 years in either direction. NaN becomes zero, so a wait
/// for it completes at once.
class duration {
  // The private members come first, because clang evaluates a constexpr function only if it is
  // defined before its use.
  static constexpr std::int64_t max_ns = std::numeric_limits<std::int64_t>::max();
  static constexpr std::int64_t min_ns = std::numeric_limits<std::int64_t>::min();

  template <class Ratio, std::floating_point Rep>
  static constexpr std::int64_t scale(Rep count) noexcept {
    using real = std::common_type_t<Rep, double>;
    constexpr real limit = 0x1p63;
    constexpr real factor = static_cast<real>(Ratio::num) / static_cast<real>(Ratio::den);
    if (__builtin_isnan(count)) return 0;
    // Clamp the count first, so that the product is finite.
    constexpr real bound = 2 * limit / factor;
    const real exact = (count > bound ? bound : count < -bound ? -bound : count) * factor;
    if (exact >= limit) return max_ns;
    if (exact <= -limit) return min_ns;
    const auto whole = static_cast<std::int64_t>(exact);
    return static_cast<real>(whole) < exact && whole < max_ns ? whole + 1 : whole;
  }

  template <class Ratio, std::integral Rep>
  static constexpr std::int64_t scale(Rep count) noexcept {
    static_assert(sizeof(Rep) <= sizeof(std::int64_t), "convert the duration to 64 bits first");
    __extension__ using wide = __int128;
    const wide product = static_cast<wide>(count) * Ratio::num;
    const wide ns = (product / Ratio::den) + (product % Ratio::den > 0 ? 1 : 0);
    return ns > max_ns ? max_ns : ns < min_ns ? min_ns : static_cast<std::int64_t>(ns);
  }

public:
  constexpr duration() noexcept = default;

  template <class Rep, class Period>
  constexpr duration(std::chrono::duration<Rep, Period> span) noexcept
      : ns_(scale<std::ratio_divide<Period, std::nano>>(span.count())) {}

  template <detail::number N>
  duration(N) = delete;  // A number has no unit: write 5ms, or std::chrono::seconds(count).

  [[nodiscard]] constexpr std::int64_t nanoseconds() const noexcept { return ns_; }
  constexpr operator std::chrono::nanoseconds() const noexcept {
    return std::chrono::nanoseconds(ns_);
  }

  friend constexpr std::strong_ordering operator<=>(duration, duration) noexcept = default;

  /// All the arithmetic operators round up and saturate too, so a back-off can keep doubling
  /// without overflow.
  friend constexpr duration operator+(duration left, duration right) noexcept {
    return left.widened() + right.widened();
  }
  friend constexpr duration operator-(duration left, duration right) noexcept {
    return left.widened() - right.widened();
  }
  friend constexpr duration operator*(duration span, detail::number auto factor) noexcept {
    return span.widened() * factor;
  }
  friend constexpr duration operator*(detail::number auto factor, duration span) noexcept {
    return span.widened() * factor;
  }
  friend constexpr duration operator/(duration span, detail::number auto divisor) noexcept {
    return span.widened() / divisor;
  }
  constexpr duration& operator+=(duration other) noexcept { return *this = *this + other; }
  constexpr duration& operator-=(duration other) noexcept { return *this = *this - other; }
  constexpr duration& operator*=(detail::number auto by) noexcept { return *this = *this * by; }
  constexpr duration& operator/=(detail::number auto by) noexcept { return *this = *this / by; }

private:
  using wide_span = std::chrono::duration<long double, std::nano>;
  constexpr wide_span widened() const noexcept { return wide_span(ns_); }

  std::int64_t ns_ = 0;
};

/// Adds a span to a point in time, and saturates. If the right operand is a std::chrono duration,
/// the standard operator is chosen instead, and that can overflow. So write
/// `start + duration(span)` where `span` may be huge.
[[nodiscard]] constexpr time_point operator+(time_point start, duration span) noexcept {
  std::int64_t sum = 0;
  if (__builtin_add_overflow(start.time_since_epoch().count(), span.nanoseconds(), &sum)) {
    return span.nanoseconds() > 0 ? time_point::max() : time_point::min();
  }
  return time_point(std::chrono::nanoseconds(sum));
}

}  // namespace forkline
