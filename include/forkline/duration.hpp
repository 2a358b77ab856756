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

/// A std::chrono duration whose count is an ordinary number of at most 64 bits, or a floating one.
template <class D>
concept chrono_duration =
    std::same_as<D, std::chrono::duration<typename D::rep, typename D::period>> &&
    (std::floating_point<typename D::rep> ||
     (std::integral<typename D::rep> && sizeof(typename D::rep) <= sizeof(std::int64_t)));

enum class rounding : std::uint8_t { towards_zero, down, up, to_even };

/// Converts nanoseconds to `To`. An integer count saturates, and a floating one is not rounded.
template <chrono_duration To>
constexpr To from_nanoseconds(std::int64_t ns, rounding how) noexcept {
  using rep = To::rep;
  if constexpr (std::floating_point<rep>) {
    return To(std::chrono::nanoseconds(ns));
  } else {
    using ratio = std::ratio_divide<std::nano, typename To::period>;
    __extension__ using wide = __int128;
    const wide product = static_cast<wide>(ns) * ratio::num;
    const wide below = (product / ratio::den) - (product % ratio::den < 0 ? 1 : 0);
    const wide rest = product - (below * ratio::den);
    const bool is_nearer_above = 2 * rest == ratio::den ? below % 2 != 0 : 2 * rest > ratio::den;
    const bool goes_up = how == rounding::up || (how == rounding::towards_zero && ns < 0) ||
                         (how == rounding::to_even && is_nearer_above);
    const wide count = below + (rest != 0 && goes_up ? 1 : 0);
    if (count > std::numeric_limits<rep>::max()) return To::max();
    return count < std::numeric_limits<rep>::min() ? To::min() : To(static_cast<rep>(count));
  }
}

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

  template <class Clock>
  using point_of = std::chrono::time_point<Clock, std::chrono::nanoseconds>;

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

  [[nodiscard]] static constexpr duration zero() noexcept { return {}; }
  [[nodiscard]] static constexpr duration min() noexcept { return std::chrono::nanoseconds::min(); }
  [[nodiscard]] static constexpr duration max() noexcept { return std::chrono::nanoseconds::max(); }

  [[nodiscard]] constexpr std::int64_t nanoseconds() const noexcept { return ns_; }
  /// The same as nanoseconds(), under the name that std::chrono uses.
  [[nodiscard]] constexpr std::int64_t count() const noexcept { return ns_; }
  constexpr operator std::chrono::nanoseconds() const noexcept {
    return std::chrono::nanoseconds(ns_);
  }
  /// A `static_cast` to any other std::chrono duration does what duration_cast() does.
  template <detail::chrono_duration To>
    requires(!std::same_as<To, std::chrono::nanoseconds>)
  constexpr explicit operator To() const noexcept {
    return detail::from_nanoseconds<To>(ns_, detail::rounding::towards_zero);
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
  constexpr duration operator+() const noexcept { return *this; }
  constexpr duration operator-() const noexcept { return zero() - *this; }

  /// Returns how many whole times `part` fits in `whole`. Dividing by zero saturates, and zero
  /// divided by zero is zero.
  friend constexpr std::int64_t operator/(duration whole, duration part) noexcept {
    if (part.ns_ == 0) return whole.ns_ > 0 ? max_ns : whole.ns_ < 0 ? min_ns : 0;
    return part.ns_ == -1 ? (-whole).ns_ : whole.ns_ / part.ns_;
  }
  /// As in std::chrono, the ratio is a fraction if either side has a floating count: `span / 1.0s`.
  template <std::floating_point Rep, class Period>
  friend constexpr Rep operator/(duration whole, std::chrono::duration<Rep, Period> part) noexcept {
    return std::chrono::nanoseconds(whole.ns_) / part;
  }
  template <std::floating_point Rep, class Period>
  friend constexpr Rep operator/(std::chrono::duration<Rep, Period> whole, duration part) noexcept {
    return whole / std::chrono::nanoseconds(part.ns_);
  }
  /// Returns what is left of `whole` after that many whole parts. If `part` is zero, all is left.
  friend constexpr duration operator%(duration whole, duration part) noexcept {
    if (part.ns_ == 0) return whole;
    return std::chrono::nanoseconds(part.ns_ == -1 ? 0 : whole.ns_ % part.ns_);
  }
  /// The divisor counts nanoseconds.
  template <std::integral N>
  friend constexpr duration operator%(duration whole, N divisor) noexcept {
    return whole % duration(std::chrono::duration<N, std::nano>(divisor));
  }

  /// These move a time point of any clock, and saturate.
  template <class Clock, class D>
  friend constexpr point_of<Clock> operator-(std::chrono::time_point<Clock, D> end,
                                             duration span) noexcept {
    return point_of<Clock>(duration(end.time_since_epoch()) - span);
  }
  template <class Clock, class D>
  friend constexpr point_of<Clock> operator+(std::chrono::time_point<Clock, D> start,
                                             duration span) noexcept {
    return point_of<Clock>(duration(start.time_since_epoch()) + span);
  }
  template <class Clock, class D>
  friend constexpr point_of<Clock> operator+(duration span,
                                             std::chrono::time_point<Clock, D> start) noexcept {
    return start + span;
  }
  template <class Clock, std::same_as<duration> D>
  friend constexpr point_of<Clock>& operator+=(point_of<Clock>& point, D span) noexcept {
    return point = point + span;
  }
  template <class Clock, std::same_as<duration> D>
  friend constexpr point_of<Clock>& operator-=(point_of<Clock>& point, D span) noexcept {
    return point = point - span;
  }

  constexpr duration& operator%=(duration part) noexcept { return *this = *this % part; }
  constexpr duration& operator%=(std::integral auto by) noexcept { return *this = *this % by; }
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

/// Converts to a std::chrono duration, rounding towards zero, and saturates if `To` is too narrow.
/// It stands in for std::chrono::duration_cast, which accepts only the standard's own durations.
template <detail::chrono_duration To>
[[nodiscard]] constexpr To duration_cast(duration span) noexcept {
  return detail::from_nanoseconds<To>(span.count(), detail::rounding::towards_zero);
}

/// Like duration_cast(), but rounds down.
template <detail::chrono_duration To>
[[nodiscard]] constexpr To floor(duration span) noexcept {
  return detail::from_nanoseconds<To>(span.count(), detail::rounding::down);
}

/// Like duration_cast(), but rounds up. Use it to pass a limit to an API that takes milliseconds.
template <detail::chrono_duration To>
[[nodiscard]] constexpr To ceil(duration span) noexcept {
  return detail::from_nanoseconds<To>(span.count(), detail::rounding::up);
}

/// Like duration_cast(), but rounds to the nearest count, and a tie to the even one.
template <detail::chrono_duration To>
[[nodiscard]] constexpr To round(duration span) noexcept {
  return detail::from_nanoseconds<To>(span.count(), detail::rounding::to_even);
}

/// Returns the span without its sign, and saturates.
[[nodiscard]] constexpr duration abs(std::same_as<duration> auto span) noexcept {
  return span < duration::zero() ? -span : span;
}

}  // namespace forkline
