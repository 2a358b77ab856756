// propagate(), result<T, E> and the traces of failures.
#include "api.hpp"

#include <exception>
#include <source_location>
#include <stdexcept>

namespace failures_api {

enum class refusal { busy = 1 };
using answer = fl::result<int, refusal>;

static_assert(std::same_as<fl::result<int>, fl::result<int, std::error_code>>);
static_assert(std::same_as<answer::value_type, int> && std::same_as<answer::error_type, refusal>);
static_assert(std::derived_from<fl::failed_result<refusal>, std::runtime_error>);
static_assert(std::same_as<decltype(some<fl::failed_result<refusal>>().error()), const refusal&>);
static_assert(std::same_as<decltype(fl::failure_leg::awaits), std::vector<std::source_location>>);

struct own_error {
  own_error(std::error_code) {}
};
YIELDS(fl::timeout(1s, fl::task<fl::result<int, own_error>>()), fl::result<int, own_error>);

fl::task<fl::result<int>> sum() {
  const int first = co_await fl::propagate(number(1));
  const int second = co_await fl::propagate(fl::result<int>(2));
  const fl::result<int> third = co_await fl::or_end(failure());
  CHECK(first + second + third.value_or(3) == 6);
  co_return co_await fl::propagate(failure());
}

fl::task<> throws() {
  throw std::runtime_error("broken");
  co_return;
}

fl::task<> named() {
  fl::this_task::set_name("named");
  co_await fl::propagate(throws());
}

TEST_CASE("propagate and or_end") { CHECK(fl::run(sum()).error() == fl::errc::closed); }

TEST_CASE("a result with its own error type") {
  const answer busy = fl::failed_with(refusal::busy);
  CHECK_THROWS_AS(busy.value(), fl::failed_result<refusal>);
  const fl::result<long, int> last =
      busy.or_else([](refusal) { return answer(1); })
          .transform([](int value) { return value + 1L; })
          .and_then([](long value) { return fl::result<long, refusal>(value + 1); })
          .transform_error([](refusal) { return 0; });
  CHECK(*last == 3);
}

TEST_CASE("the trace of a failure") {
  fl::failure_trace trace;
  try {
    fl::run(named());
  } catch (...) {
    trace = fl::trace_of(std::current_exception());
  }
  const fl::failure_leg& leg = trace.legs.at(0);
  CHECK(leg.task_name == "named");
  CHECK(leg.awaits.size() + trace.omitted_awaits < fl::failure_trace::limit);
  CHECK(fl::to_string(trace).find("failures_test.cpp") != std::string::npos);
}

}  // namespace failures_api
