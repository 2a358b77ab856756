#include <forkline/duration.hpp>
#include <forkline/errors.hpp>
#include <forkline/result.hpp>

#include <doctest/doctest.h>

#include <cerrno>
#include <limits>
#include <memory>
#include <string>
#include <utility>

#include "tests/support/death.hpp"

namespace {
struct fake_guard {};
}  // namespace

template <>
inline constexpr bool forkline::detail::must_be_held<fake_guard> = true;

namespace {

using namespace std::chrono_literals;
using forkline::duration;
using forkline::errc;
using forkline::result;
using forkline::time_point;

template <class R>
concept testable = requires { static_cast<bool>(std::declval<R>()); } ||
                   requires { std::declval<R>().has_value(); };

static_assert(testable<result<int>> && testable<result<fake_guard>&>);
static_assert(!testable<result<fake_guard>> && !testable<const result<fake_guard>>);
static_assert(std::is_same_v<forkline::detail::as_result<void>, result<>>);
static_assert(std::is_same_v<forkline::detail::as_result<result<int>>, result<int>>);
static_assert(std::is_trivially_copyable_v<result<std::size_t>>);
static_assert(!std::is_copy_constructible_v<result<std::unique_ptr<int>>>);
static_assert(!std::is_base_of_v<std::exception, forkline::cancelled>);

constexpr std::int64_t max_ns = std::numeric_limits<std::int64_t>::max();
constexpr std::int64_t min_ns = std::numeric_limits<std::int64_t>::min();

constexpr std::int64_t ns(duration span) { return span.nanoseconds(); }

}  // namespace

TEST_CASE("only timed_out equals the standard timed_out, and every code has a message") {
  CHECK(std::error_code(errc::timed_out) == std::errc::timed_out);
  CHECK(std::error_code(errc::timed_out) != std::errc::operation_not_permitted);
  CHECK(std::error_code(errc::closed) != std::errc::timed_out);
  for (int code = 1; code <= static_cast<int>(errc::too_large); ++code) {
    CHECK_FALSE(make_error_code(static_cast<errc>(code)).message().starts_with("unknown"));
  }
}

TEST_CASE("abort_with prints its message and aborts") {
  const auto end = forkline::testing::run_in_child([] { forkline::detail::abort_with("100%s"); });
  CHECK(end.aborted());
  CHECK(end.said("forkline: 100%s\n"));
}

TEST_CASE("a successful result holds what converts to its type") {
  const result<std::string> text = "abc";
  CHECK(text.has_value());
  CHECK(*text == "abc");
  CHECK(text->size() == 3);
  CHECK(text.value() == "abc");
  CHECK(text.value_or("other") == "abc");
  CHECK_FALSE(text.error());
  CHECK(result<std::pair<int, int>>({1, 2})->second == 2);
  CHECK(result<bool>(false).has_value());
  CHECK(*result<std::error_code>(std::in_place, errc::full) == errc::full);
}

TEST_CASE("a result moves a move-only value out") {
  result<std::unique_ptr<int>> held = errc::empty;
  held = std::make_unique<int>(7);
  CHECK(*std::move(held).value() == 7);
  CHECK(result<std::unique_ptr<int>>(errc::empty).value_or(nullptr) == nullptr);
}

TEST_CASE("a failed result keeps its error and refuses to give a value") {
  result<int> failed = std::error_code(EPIPE, std::system_category());
  CHECK_FALSE(failed);
  CHECK(failed.error() == std::errc::broken_pipe);
  CHECK(failed.value_or(3) == 3);
  CHECK_THROWS_AS(failed.value(), std::system_error);
  CHECK_THROWS_WITH_AS(*failed, doctest::Contains("Broken pipe"), forkline::usage_error);
  CHECK(result<int>(std::errc::io_error).error() == std::errc::io_error);
}

TEST_CASE("an empty error code is a usage error for result<T> and a success for result<>") {
  CHECK_THROWS_AS((void)result<int>(std::error_code()), forkline::usage_error);
  CHECK(result<>(std::error_code()).has_value());
}

TEST_CASE("result<> is a success or an error") {
  CHECK_NOTHROW(result<>().value());
  CHECK_FALSE(result<>().error());
  const result<> failed = errc::closed;
  CHECK_FALSE(failed);
  CHECK(failed.error() == errc::closed);
  CHECK_THROWS_AS(failed.value(), std::system_error);
}

TEST_CASE("a duration rounds up to nanoseconds") {
  using picoseconds = std::chrono::duration<std::int64_t, std::pico>;
  CHECK(ns(3ms) == 3'000'000);
  CHECK(ns(picoseconds(1)) == 1);
  CHECK(ns(picoseconds(-1999)) == -1);
  CHECK(ns(std::chrono::duration<int, std::ratio<1, 3>>(1)) == 333'333'334);
  CHECK(ns(1.5s) == 1'500'000'000);
  CHECK(ns(0.25ns) == 1);
  CHECK(ns(std::chrono::duration<double>(0.001)) == 1'000'000);
  CHECK(std::chrono::nanoseconds(duration(2us)) == 2000ns);
  CHECK((duration(1s) == 1000ms && duration(1s) < 2s));
}

TEST_CASE("a duration saturates, and NaN is zero") {
  using real = std::chrono::duration<double>;
  CHECK(ns(std::chrono::hours::max()) == max_ns);
  CHECK(ns(std::chrono::years::min()) == min_ns);
  CHECK(ns(std::chrono::duration<std::uint64_t, std::nano>::max()) == max_ns);
  CHECK(ns(std::chrono::nanoseconds(max_ns - 1)) == max_ns - 1);
  static_assert(ns(real::max()) == max_ns && ns(real::min()) == min_ns);
  CHECK(ns(real(std::numeric_limits<double>::infinity())) == max_ns);
  CHECK(ns(real(-std::numeric_limits<double>::infinity())) == min_ns);
  CHECK(ns(real(std::numeric_limits<double>::quiet_NaN())) == 0);
}

TEST_CASE("adding a duration to a time point saturates, and a chrono duration still adds") {
  using forkline::operator+;
  CHECK((time_point(1s) + duration(std::chrono::hours::max()) == time_point::max()));
  CHECK((time_point(-1s) + duration(std::chrono::hours::min()) == time_point::min()));
  CHECK((time_point(1s) + duration(2s) == time_point(3s)));
  CHECK((time_point(1s) + 1s == time_point(2s)));
}
