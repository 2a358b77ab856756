// The joins and the loop that stop at the first failed result, and that loops throw nothing inside.
#include <doctest/doctest.h>
#include <forkline/concurrent_for_each.hpp>
#include <forkline/first_success.hpp>
#include <forkline/parallel.hpp>
#include <forkline/propagate.hpp>
#include <forkline/simulate.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <ranges>
#include <string>
#include <tuple>
#include <vector>

#include "tests/support/stage.hpp"
#include "tests/support/task_cases.hpp"
#include "tests/support/throws.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using parcel = std::unique_ptr<int>;
using reply = result<parcel, std::string>;
using verdict = result<void, std::string>;
using visitor = std::function<task<reply>(int)>;

/// Yields the value of `work`, or an error if that is negative.
task<reply> as_reply(task<int> work) {
  const int value = co_await or_end(work);
  if (value < 0) co_return "error " + std::to_string(-value);
  co_return std::make_unique<int>(value);
}

/// Like later(), but it throws nothing when it is cancelled.
task<int> after(duration delay, int value) {
  co_await or_end(sleep_for(delay));
  co_return value;
}

std::vector<task<reply>> replies(int count, const visitor& make) {
  std::vector<task<reply>> work;
  work.reserve(static_cast<std::size_t>(count));
  for (int index = 0; index < count; ++index) work.push_back(make(index));
  return work;
}

task<verdict> visit_up_to(int count, std::size_t limit, const visitor& visit) {
  return try_for_each(std::views::iota(0, count), limit, std::cref(visit));
}

template <class F>
task<> without_value(F& make) {
  static_cast<void>(co_await or_end(make()));
}

/// Cancels `make()` after 0, 1, 2... half milliseconds, until it completes. Nothing may be thrown.
template <class F>
task<> cancel_at_each_step(F make) {
  const auto before = exceptions_thrown();
  int steps = 0;
  for (;; ++steps) {
    const auto ended = co_await timeout(steps * 500us, without_value(make));
    if (ended) break;
    REQUIRE(ended.error() == errc::timed_out);
  }
  CHECK(steps >= 2);
  CHECK(exceptions_thrown() == before);
}

TASK_CASE("try_all over a range yields the plain values in order") {
  const visitor make = [](int index) {
    return as_reply(index % 3 == 0 ? after(100us, index) : value_of(index));
  };
  for (const int count : {0, 5, 100}) {
    const auto all = co_await try_all(replies(count, make));
    CHECK(std::ranges::equal(all.value(), std::views::iota(0, count), {},
                             [](const parcel& each) { return *each; }));
  }
  std::array two{make(3), make(4)};
  const auto both = co_await try_all(std::move(two));
  CHECK((*both.value()[0] == 3 && *both.value()[1] == 4));
}

TASK_CASE("try_all yields the first error, once it has cancelled the rest and waited for them") {
  counter live = 0;
  for (const int count : {5, 100}) {
    const visitor make = [&](int index) {
      if (index == 3) return as_reply(once(live, count - 1, value_of(-1)));
      return as_reply(index % 2 == 0 ? hang_then(live, value_of(-2)) : hang(live));
    };
    const auto all = co_await try_all(replies(count, make));
    CHECK(all.error() == "error 1");
    CHECK(live == 0);
  }
  const auto mixed = co_await try_all(as_reply(hang_then(live, value_of(-2))),
                                      visit_up_to(0, 1, {}), as_reply(once(live, 1, value_of(-1))));
  CHECK(mixed.error() == "error 1");
}

TASK_CASE("an exception overrides an earlier error, in try_all and in try_for_each") {
  counter live = 0;
  const visitor make = [&](int index) {
    return as_reply(index == 0 ? hang_then(live, failure("real")) : once(live, 1, value_of(-1)));
  };
  const std::string of_join = co_await thrown_by(try_all(replies(2, make)));
  const std::string of_loop = co_await thrown_by(visit_up_to(2, 2, make));
  CHECK((of_join == "real" && of_loop == "real"));
}

TASK_CASE("try_for_each visits every element, or takes none after the first error") {
  counter runs = 0;
  const visitor count = [&](int) { return as_reply(later(count_run(runs))); };
  const verdict whole = co_await visit_up_to(20, 7, count);
  CHECK((whole && runs == 20));

  counter live = 0;
  runs = 0;
  const visitor fail_third = [&](int index) {
    ++runs;
    return as_reply(index == 2 ? once(live, 2, value_of(-1)) : hang_then(live, value_of(-2)));
  };
  const verdict stopped = co_await visit_up_to(100, 3, fail_third);
  CHECK(stopped.error() == "error 1");
  CHECK((runs == 3 && live == 0));

  const result<> plain = co_await try_for_each(std::views::iota(0), 2, [](int index) {
    return index == 50 ? result<>(errc::full) : result<>();
  });
  CHECK(plain.error() == errc::full);
  CHECK(is_refused("`limit`", [] { return visit_up_to(1, 0, {}); }));
}

TEST_CASE("nothing is thrown to pass on a failed result") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    simulate(seed, []() -> task<> {
      const visitor make = [](int index) {
        return as_reply(index == 2 ? after(1s, -1) : after(forever, 0));
      };
      const auto before = exceptions_thrown();
      const auto fixed = co_await try_all(make(1), make(2));
      const auto ranged = co_await try_all(replies(40, make));
      const verdict looped = co_await visit_up_to(40, 5, make);
      CHECK((!fixed && !ranged && !looped));
      const reply won = co_await first_success(make(2), make(0), as_reply(after(2s, 7)));
      CHECK(*won.value() == 7);
      CHECK(exceptions_thrown() == before);
    });
  }
}

TEST_CASE("nothing is thrown to cancel a loop or a join, at any await") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    simulate(seed, []() -> task<> {
      const auto nap = [](std::size_t index) { return after(1ms * (index + 1), 1); };
      const visitor visit = [](int) { return as_reply(after(1ms, 1)); };
      const auto indices = std::views::iota(0U, 5U);
      co_await cancel_at_each_step([&] { return parallel_for(0, 5, nap); });
      co_await cancel_at_each_step([&] { return parallel_reduce(0, 5, 0, nap, std::plus<>()); });
      co_await cancel_at_each_step([&] { return concurrent_for_each(indices, 2, nap); });
      co_await cancel_at_each_step([&] { return visit_up_to(5, 2, visit); });
      co_await cancel_at_each_step([&] { return try_all(replies(20, visit)); });
    });
  }
}

TASK_CASE("nothing is thrown to cancel a loop of plain calls") {
  const auto before = exceptions_thrown();
  const auto computed = co_await timeout(1ms, parallel_for(0, SIZE_MAX, [](std::size_t) {}));
  const auto visited =
      co_await timeout(1ms, concurrent_for_each(std::views::iota(0LL), 3, [](long long) {}));
  CHECK((computed.error() == errc::timed_out && visited.error() == errc::timed_out));
  CHECK(exceptions_thrown() == before);
}

TEST_CASE("parallel_for reports an error of the program's own type") {
  error_log log;
  runtime({.workers = 2, .on_error = log.handler()})
      .block_on(parallel_for(
          0, 3, [](std::size_t index) { return as_reply(value_of(index == 1 ? -1 : 1)); }));
  CHECK(log.messages() == strings{"error 1"});
}

}  // namespace
