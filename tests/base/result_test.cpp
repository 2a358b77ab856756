// The build compiles this as C++23 where it can, so that std::expected is covered.
#include <forkline/result.hpp>

#include <doctest/doctest.h>

#include <memory>
#include <string>
#include <type_traits>

namespace {

using namespace forkline;

enum class status { not_found = 404 };
enum plain_status { gone = 410 };

struct api_error {
  [[nodiscard]] std::string message() const { return "no such " + what_is_missing; }
  std::string what_is_missing;
};

// What could be either the value or the error must be marked.
static_assert(!std::is_convertible_v<int, result<double, int>>);
static_assert(!std::is_convertible_v<const char*, result<bool, std::string>>);
static_assert(!std::is_convertible_v<result<int, status>, result<int>>);
static_assert(!std::is_constructible_v<result<bool, status>, result<int, status>>);
static_assert(std::is_trivially_copyable_v<result<int, status>>);
static_assert(std::is_trivially_copyable_v<result<int>> &&
              sizeof(result<int>) == 3 * sizeof(void*));

// A result must not bring forkline's internal names, or more conversions, into a program's calls.
template <class R>
constexpr bool describe_error(const R&) {
  return true;
}
static_assert(requires(result<int> outcome) { describe_error(outcome); });
struct foreign_code {
  operator std::error_code() const;
};
static_assert(!std::is_convertible_v<foreign_code, result<>>);

TEST_CASE("a result tells its value from its error by their types, or by failed_with") {
  CHECK(result<int, status>(status::not_found).error() == status::not_found);
  CHECK(result<int, plain_status>(gone).error() == gone);
  CHECK(result<int, plain_status>(410).value() == 410);
  CHECK(result<int, std::string>("bad").error() == "bad");
  CHECK(result<std::string, std::string>(std::string("good")).value() == "good");
  CHECK(result<std::string, std::string>(failed_with("bad")).error() == "bad");
  CHECK(result<int, int>(failed_with(0)).error() == 0);
  CHECK(result<int>(failed_with(std::errc::io_error)).error() == std::errc::io_error);
  CHECK(result<void, int>().has_value());
  CHECK(!result<void, int>(0).has_value());
  CHECK(result<void, std::string>("bad").error() == "bad");
}

TEST_CASE("misusing a result with its own error type names the cause") {
  const result<int, api_error> bad = api_error{"user"};
  CHECK_THROWS_WITH_AS(bad.value(), "no such user", failed_result<api_error>);
  CHECK_THROWS_WITH_AS(*bad, doctest::Contains("\"no such user\""), usage_error);
  CHECK_THROWS_AS((result<int, status>(1).error()), usage_error);
  CHECK_THROWS_WITH((result<void, status>(status::not_found).value()), "error 404");
  CHECK_THROWS_AS((result<int, errc>(errc::full).value()), std::system_error);
}

TEST_CASE("transform and and_then run only on success, and or_else only on failure") {
  int calls = 0;
  const auto twice = [&calls](int value) { return ++calls, 2 * value; };
  const auto halve = [&calls](int value) -> result<int, status> {
    ++calls;
    if (value % 2 != 0) return status::not_found;
    return value / 2;
  };
  const auto recover = [&calls](status) -> result<int> { return ++calls, -1; };

  const result<int, status> three = 3;
  CHECK(three.transform(twice).and_then(halve).or_else(recover).value() == 3);
  CHECK(calls == 2);
  CHECK(three.and_then(halve).transform(twice).and_then(halve).or_else(recover).value() == -1);
  CHECK(calls == 4);

  const auto code_of = [](status failure) { return static_cast<int>(failure); };
  CHECK(three.transform_error(code_of).value() == 3);
  CHECK(three.and_then(halve).transform_error(code_of).error() == 404);
}

TEST_CASE("the functions of a result may take and return nothing, and move what cannot be copied") {
  const auto box = [] { return std::make_unique<int>(5); };
  const auto unbox = [](std::unique_ptr<int> held) { return *held; };
  CHECK(result<>().transform(box).transform(unbox).value() == 5);
  CHECK(result<>(errc::full).transform(box).transform(unbox).error() == errc::full);
  CHECK(result<int>(1).transform([](int) {}).has_value());
  CHECK(result<>(errc::full).or_else([](std::error_code) { return result<>(); }).has_value());
  // A value that looks like an error stays a value.
  CHECK(result<>().transform([] { return errc::full; }).value() == errc::full);
}

#if __cpp_lib_expected
TEST_CASE("a result and a std::expected convert to each other") {
  using expected = std::expected<std::unique_ptr<int>, status>;
  result<std::unique_ptr<int>, status> from = expected(std::make_unique<int>(1));
  const expected back = std::move(from);
  CHECK(**back == 1);
  from = expected(std::unexpect, status::not_found);
  const expected failed = std::move(from);
  CHECK(failed.error() == status::not_found);

  const result<> closed = errc::closed;
  const std::expected<void, std::error_code> nothing = closed;
  const result<> again = nothing;
  CHECK(again.error() == errc::closed);

  const std::expected<bool, std::error_code> flag = result<bool>(false);
  CHECK(flag.value() == false);
}
#endif

}  // namespace
