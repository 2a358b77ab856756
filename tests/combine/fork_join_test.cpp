#include <forkline/parallel.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <span>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

task<int> fib(int n, bool suspends = false) {
  if (n < 2) {
    if (suspends && n == 0) co_await yield();
    co_return n;
  }
  const auto [left, right] = co_await when_all(fib(n - 1, suspends), fib(n - 2, suspends));
  co_return left + right;
}

TASK_CASE("a tree of forks gives the right sum, whether or not its leaves suspend") {
  int sum = co_await fib(22);
  CHECK(sum == 17711);
  sum = co_await fib(18, true);
  CHECK(sum == 2584);
}

task<std::unique_ptr<int>> boxed(int value) { co_return std::make_unique<int>(value); }

TASK_CASE("when_all takes any mix of awaitables, and borrows lvalues") {
  future<int> borrowed = spawn(later(value_of(2)));
  const auto [box, nothing, number] = co_await when_all(boxed(1), sleep_for(200us), borrowed);
  static_assert(std::is_same_v<decltype(nothing), const std::monostate>);
  CHECK(*box == 1);
  CHECK(number == 2);
  CHECK(borrowed.valid());
  [[maybe_unused]] const std::tuple<> none = co_await when_all();
}

task<int> sign_and_wait(std::string& log, char letter) {
  log += letter;
  while (log.size() < 3) co_await yield();
  co_return 0;
}

ONE_WORKER_CASE("with no free worker each child runs until it suspends, in order") {
  std::string log;
  co_await when_all(sign_and_wait(log, 'a'), sign_and_wait(log, 'b'), sign_and_wait(log, 'c'));
  CHECK(log == "abc");
}

/// Blocks its worker until `wanted` callers have arrived.
task<int> meet(counter& arrived, int wanted) {
  ++arrived;
  block_until([&] { return arrived >= wanted; });
  co_return 0;
}

TEST_CASE("children and loop indices run in parallel as far as workers are free") {
  runtime tasks({.workers = 8});
  counter arrived = 0;
  std::vector<task<int>> children(8);
  for (task<int>& child : children) child = meet(arrived, 8);
  tasks.block_on(when_all(std::move(children)));
  tasks.block_on(when_all(meet(arrived, 10), meet(arrived, 10)));
  tasks.block_on(parallel_for(0, 8, [&](std::size_t) { return meet(arrived, 18); }));
  CHECK(arrived == 18);
}

TASK_CASE("the first exception cancels the rest, and is rethrown once they have completed") {
  counter live = 0;
  const std::string thrown =
      co_await thrown_by(when_all(hang(live), once(live, 1, failure("first"))));
  CHECK(thrown == "first");
  CHECK(live == 0);
  CHECK_FALSE(this_task::is_cancelled());
}

ONE_WORKER_CASE("a child that has not started when another fails never starts") {
  counter runs = 0;
  const std::string thrown = co_await thrown_by(when_all(failure("first"), count_run(runs)));
  CHECK(thrown == "first");
  CHECK(runs == 0);
}

TEST_CASE("an exception that when_all cannot rethrow goes to on_error") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  counter live = 0;
  CHECK_THROWS_WITH(
      tasks.block_on(when_all(hang_then(live, failure("second")), once(live, 1, failure("first")))),
      "first");
  CHECK(errors.messages() == strings{"second"});
}

/// Returns how `when_all(first, second)` completes if it is cancelled while both are waiting.
task<std::string> cancel_both(counter& live, task<int> first, task<int> second) {
  future<std::string> joined = spawn(thrown_by(when_all(std::move(first), std::move(second))));
  co_await once(live, 2, value_of(0));
  joined.cancel();
  co_return co_await joined;
}

TASK_CASE("a cancelled when_all succeeds only if every child did, and an exception outranks it") {
  counter live = 0;
  std::string thrown = co_await cancel_both(live, hang(live), hang_then(live, value_of(1)));
  CHECK(thrown == "cancelled");
  thrown = co_await cancel_both(live, hang(live), hang_then(live, failure("real")));
  CHECK(thrown == "real");
  thrown = co_await cancel_both(live, hang_then(live, value_of(1)), hang_then(live, value_of(2)));
  CHECK(thrown.empty());
}

task<tracked> make_tracked(counter& live) { co_return tracked(live); }

TASK_CASE("an incomplete when_all destroys the values it holds") {
  counter live = 0;
  const std::string thrown =
      co_await thrown_by(when_all(make_tracked(live), once(live, 1, failure("second"))));
  CHECK(thrown == "second");
  CHECK(live == 0);
}

task<int> spine(int depth) {
  if (depth == 0) co_return co_await later(value_of(0));
  const auto [below, here] = co_await when_all(spine(depth - 1), value_of(1));
  co_return below + here;
}

TASK_CASE("forks nest without limit") {
  constexpr int depth = scaled(200'000);
  const int reached = co_await spine(depth);
  CHECK(reached == depth);
}

TASK_CASE("when_all over a vector keeps the order, at every small size") {
  for (const int size : {0, 1, 2, 3, 7, 64, 3000}) {
    std::vector<task<int>> children;
    std::vector<int> expected;
    for (int index = 0; index < size; ++index) {
      children.push_back(index % 5 == 1 ? later(value_of(index)) : value_of(index));
      expected.push_back(index);
    }
    const std::vector<int> values = co_await when_all(std::move(children));
    CHECK(values == expected);
  }
}

TASK_CASE("a failure in a vector cancels the owned futures beside it, and waits for them") {
  counter live = 0;
  std::vector<future<int>> children(50);
  for (future<int>& child : children) child = spawn(hang(live));
  children.push_back(spawn(once(live, 50, failure("last"))));
  const std::string thrown = co_await thrown_by(when_all(std::move(children)));
  CHECK(thrown == "last");
  CHECK(live == 0);
}

TASK_CASE("when_all over an array or spans keeps the order, and a failure leaves `out` alone") {
  std::array<task<int>, 2> children{later(value_of(1)), value_of(2)};
  std::array<int, 2> values = co_await when_all(std::move(children));
  CHECK(values == std::array{1, 2});

  const std::span<task<int>> work(children);
  const std::span<int> out(values);
  children = {later(value_of(3)), value_of(4)};
  CHECK_THROWS_WITH_AS(static_cast<void>(when_all(work, out.first(1))),
                       doctest::Contains("shorter"), usage_error);
  co_await when_all(work, out);
  CHECK(values == std::array{3, 4});

  children = {value_of(5), failure("second")};
  const std::string thrown = co_await thrown_by(when_all(work, out));
  CHECK(thrown == "second");
  CHECK(values == std::array{3, 4});
}

task<result<int>> as_result(task<int> work) {
  const int value = co_await work;
  if (value < 0) co_return errc::full;
  co_return value;
}

TASK_CASE("try_all yields the successes, or the first error once the rest are cancelled") {
  const auto good = co_await try_all(as_result(later(value_of(1))), timeout(forever, yield()));
  CHECK(std::get<0>(good.value()) == 1);

  counter live = 0;
  const auto bad = co_await try_all(as_result(hang(live)), as_result(once(live, 1, value_of(-1))));
  CHECK(bad.error() == errc::full);
  CHECK(live == 0);

  const std::string thrown = co_await thrown_by(
      try_all(as_result(hang_then(live, failure("real"))), as_result(once(live, 1, value_of(-1)))));
  CHECK(thrown == "real");
}

TASK_CASE("parallel_for visits each index once, and an empty or reversed range none") {
  std::vector<int> visits(scaled(400'000));
  const auto visit = [&](std::size_t index) { ++visits[index]; };
  co_await parallel_for(3, visits.size(), visit);
  co_await parallel_for(1, 1, visit);
  co_await parallel_for(2, 1, visit);
  CHECK(std::count(visits.begin(), visits.begin() + 3, 0) == 3);
  CHECK(std::count(visits.begin() + 3, visits.end(), 1) == std::ssize(visits) - 3);
}

TASK_CASE("the tasks of a parallel_for overlap, and an exception cancels the rest") {
  counter live = 0;
  const auto step = [&](std::size_t index) {
    return index == 0 ? once(live, 99, failure("zero")) : hang(live);
  };
  const std::string thrown = co_await thrown_by(parallel_for(0, 100, step));
  CHECK(thrown == "zero");
  CHECK(live == 0);
}

TASK_CASE("parallel_reduce keeps the index order, after one identity, up to the largest index") {
  constexpr std::size_t last = std::numeric_limits<std::size_t>::max();
  constexpr std::size_t first = last - 5000;
  const auto digits = [](std::size_t index) { return std::to_string(index - first); };
  std::string expected = "start";
  for (std::size_t index = first; index != last; ++index) expected += digits(index);
  std::string text = co_await parallel_reduce(first, last, "start", digits, std::plus<>());
  CHECK(text == expected);
  text = co_await parallel_reduce(last, last, "start", digits, std::plus<>());
  CHECK(text == "start");

  const auto slow_one = [](std::size_t) { return later(value_of(1)); };
  const int count = co_await parallel_reduce(0, 100, 0, slow_one, std::plus<>());
  CHECK(count == 100);
}

task<int> endless_loop() {
  counter sink = 0;
  co_await parallel_for(0, std::numeric_limits<std::size_t>::max(), [&](std::size_t) { ++sink; });
  co_return 0;
}

TASK_CASE("timeout and when_any stop an endless fork/join computation") {
  for (const auto make : {+[] { return fib(80); }, &endless_loop}) {
    const result<int> limited = co_await timeout(2ms, make());
    CHECK(limited.error() == errc::timed_out);
    const auto [sum, slept] = co_await when_any(make(), sleep_for(2ms));
    CHECK_FALSE(sum.has_value());
    CHECK(slept.has_value());
    const auto [other_sum, answer] = co_await when_any(make(), later(value_of(1)));
    CHECK(answer == 1);
  }
}

TASK_CASE("timers fire and new tasks start while fork/join work keeps every worker busy") {
  future<int> forks = spawn(fib(80));
  future<int> loop = spawn(endless_loop());
  for (int round = 0; round < 5; ++round) {
    co_await sleep_for(1ms);
    const int value = co_await spawn(value_of(round));
    CHECK(value == round);
  }
  CHECK(forks.cancel());
  CHECK(loop.cancel());
}

}  // namespace
}  // namespace forkline::testing
