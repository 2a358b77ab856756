#include <forkline/parallel.hpp>
#include <forkline/promise.hpp>
#include <forkline/shield.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <optional>
#include <stop_token>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

/// Runs `work` in a task that is already cancelled.
task<int> when_cancelled(task<int> work) {
  counter live = 0;
  const result<int> ended = co_await timeout(0s, hang_then(live, std::move(work)));
  co_return ended.value_or(-1);
}

future<int> ready_future(int value) {
  promise<int> source;
  source.set_value(value);
  return source.get_future();
}

task<int> try_each_wait() {
  CHECK(this_task::is_cancelled());
  counter runs = 0;
  std::vector<future<int>> ready;
  const auto step = [&](std::size_t) { ++runs; };
  std::vector<task<std::string>> waits;
  waits.push_back(thrown_by(yield()));
  waits.push_back(thrown_by(sleep_for(0s)));
  waits.push_back(thrown_by(ready_future(1)));
  waits.push_back(thrown_by(wait_all(ready)));
  waits.push_back(thrown_by(timeout(forever, count_run(runs))));
  waits.push_back(thrown_by(when_all(count_run(runs), count_run(runs))));
  waits.push_back(thrown_by(when_any(count_run(runs), count_run(runs))));
  waits.push_back(thrown_by(parallel_for(0, 10, step)));
  for (task<std::string>& wait : waits) {
    const std::string thrown = co_await wait;
    CHECK(thrown == "cancelled");
  }
  co_return runs.load();
}

ONE_WORKER_CASE("cancellation is sticky, and surfaces at every wait or fork, even a ready one") {
  static_assert(!std::is_base_of_v<std::exception, cancelled>);
  const int runs = co_await when_cancelled(try_each_wait());
  CHECK(runs == 0);
  CHECK_FALSE(this_task::is_cancelled());
}

task<int> compute_until_cancelled() {
  block_until(this_task::is_cancelled);
  co_return 5;
}

TASK_CASE("a loop that never awaits sees its timeout, and its late value is delivered") {
  const result<int> ended = co_await timeout(1ms, compute_until_cancelled());
  CHECK(ended.value() == 5);
}

TASK_CASE("timeout yields the value or exception of its work, or timed_out once that completes") {
  result<int> ended = co_await timeout(forever, later(value_of(1)));
  CHECK(ended.value() == 1);
  ended = co_await timeout(time_point::min(), value_of(2));
  CHECK(ended.value() == 2);

  counter live = 0;
  ended = co_await timeout(now() + 1ms, hang(live));
  CHECK(ended.error() == std::errc::timed_out);
  CHECK(live == 0);
  const std::string thrown = co_await thrown_by(timeout(1ms, hang_then(live, failure("late"))));
  CHECK(thrown == "late");
}

TASK_CASE("of nested timeouts the one that passed reports it, and their results merge") {
  counter live = 0;
  const result<int> inner = co_await timeout(forever, timeout(1ms, hang(live)));
  CHECK(inner.error() == errc::timed_out);
  const result<std::string> outer = co_await timeout(1ms, thrown_by(timeout(forever, hang(live))));
  CHECK(outer.value() == "cancelled");
}

TASK_CASE("a value that races its timeout is delivered, or stays for the next call") {
  for (int round = 0; round < static_cast<int>(scaled(2000)); ++round) {
    future<int> work = spawn(later(value_of(round)));
    const result<int> first = co_await timeout(std::chrono::microseconds(round % 40 * 10), work);
    int value = first.value_or(-1);
    if (!first) value = co_await work;
    REQUIRE(value == round);
  }
}

TASK_CASE("when_any cancels the losers, waits for them and keeps every value") {
  counter live = 0;
  const auto [lost, won] = co_await when_any(hang(live), once(live, 1, value_of(2)));
  CHECK(lost == std::nullopt);
  CHECK(won == 2);
  CHECK(live == 0);
  const auto [late, first] =
      co_await when_any(hang_then(live, value_of(1)), once(live, 1, value_of(2)));
  CHECK(late == 1);
  CHECK(first == 2);
}

ONE_WORKER_CASE(
    "when_any loses no future's value: an owned one yields it, and a borrowed one keeps it") {
  future<int> borrowed = ready_future(3);
  const auto [one, two, three] = co_await when_any(ready_future(1), ready_future(2), borrowed);
  CHECK(one == 1);
  CHECK(two == 2);
  int kept = three.value_or(0);  // It has a value only if the race favoured it.
  if (!three) kept = co_await borrowed;
  CHECK(kept == 3);
}

TEST_CASE("when_any throws only if there is no value, and reports the other exceptions") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  counter live = 0;
  const auto [value, none] =
      tasks.block_on(when_any(hang_then(live, value_of(1)), once(live, 1, failure("beside"))));
  CHECK(value == 1);
  CHECK_THROWS_WITH(
      tasks.block_on(when_any(hang_then(live, failure("second")), once(live, 1, failure("first")))),
      "first");
  CHECK(errors.messages() == strings{"beside", "second"});
}

task<int> shielded(task<int> work) { co_return co_await shield(std::move(work)); }

task<int> shielded_wait() {
  const int value = co_await shielded(later(value_of(4)));
  CHECK(this_task::is_cancelled());
  counter live = 0;
  const result<int> bounded = co_await shield(timeout(1ms, hang(live)));
  CHECK(bounded.error() == errc::timed_out);
  co_return value;
}

TASK_CASE("shield hides an earlier cancellation, and a timeout inside it still works") {
  const int value = co_await when_cancelled(shielded_wait());
  CHECK(value == 4);
}

task<int> arrive_then(counter& arrived, task<int> work) {
  ++arrived;
  co_return co_await work;
}

TEST_CASE("shield hides shutdown_now, and timers work until the last task has ended") {
  runtime tasks({.workers = 2});
  counter step = 0;
  const future<int> work = tasks.spawn(shielded(arrive_then(step, once(step, 2, value_of(1)))));
  block_until([&] { return step == 1; });
  tasks.shutdown_now();
  CHECK_FALSE(tasks.await_termination(2ms));
  step = 2;
  CHECK(tasks.await_termination(forever));
  CHECK_FALSE(work.is_cancelled());
}

auto followed_by(task<int> work, task<int> cleanup) {
  // The closure is named because g++ 12 destroys a temporary one twice.
  const auto call = [held = std::make_shared<task<int>>(std::move(cleanup))] {
    return std::move(*held);
  };
  return finally(std::move(work), call);
}

task<int> skipped_work(counter& runs, counter& cleanups) {
  const result<int> ended =
      co_await timeout(forever, followed_by(count_run(runs), later(count_run(cleanups))));
  co_return ended.value();
}

TASK_CASE("finally awaits its clean-up however the work completes, even if it never starts") {
  counter cleanups = 0;
  const int value = co_await followed_by(value_of(7), later(count_run(cleanups)));
  CHECK(value == 7);
  const std::string thrown =
      co_await thrown_by(followed_by(failure("work"), later(count_run(cleanups))));
  CHECK(thrown == "work");
  counter live = 0;
  const result<int> ended =
      co_await timeout(1ms, followed_by(hang(live), later(count_run(cleanups))));
  CHECK(ended.error() == errc::timed_out);
  CHECK(cleanups == 3);

  counter runs = 0;
  co_await when_cancelled(skipped_work(runs, cleanups));
  CHECK(runs == 0);
  CHECK(cleanups == 4);
}

TEST_CASE("a clean-up's exception is thrown, unless the work's own is") {
  error_log errors;
  runtime tasks({.workers = 1, .on_error = errors.handler()});
  CHECK_THROWS_WITH(tasks.block_on(followed_by(value_of(1), failure("alone"))), "alone");
  CHECK_THROWS_WITH(tasks.block_on(followed_by(failure("work"), failure("beside"))), "work");
  CHECK(errors.messages() == strings{"beside"});
}

task<int> await_both(counter& arrived, future<int> first, future<int> second) {
  ++arrived;
  co_await when_all(std::move(first), std::move(second));
  co_return 0;
}

TEST_CASE("the last child may complete inside the call that cancels its parent") {
  runtime tasks({.workers = 2});
  for (std::size_t round = 0; round < scaled(2000); ++round) {
    counter arrived = 0;
    promise<int> first;
    promise<int> second;
    const std::stop_callback end_sibling(first.stop_token(), [&] { second.set_value(1); });
    future<int> parent = tasks.spawn(await_both(arrived, first.get_future(), second.get_future()));
    block_until([&] { return arrived == 1; });
    parent.cancel();
    REQUIRE_THROWS_AS(tasks.block_on(parent), future_cancelled);
  }
}

task<int> nest(int depth, counter& live) {
  if (depth == 0) co_return co_await hang(live);
  const result<int> inner = co_await timeout(forever, nest(depth - 1, live));
  co_return inner.value();
}

ONE_WORKER_CASE("cancellation reaches the bottom of timeouts nested without limit") {
  counter live = 0;
  co_await when_any(nest(scaled(100'000), live), once(live, 1, value_of(0)));
  CHECK(live == 0);
}

}  // namespace
}  // namespace forkline::testing
