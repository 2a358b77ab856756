#include <forkline/interval.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <thread>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

task<int> sleep_in_full(std::chrono::microseconds span) {
  const time_point start = now();
  co_await sleep_for(span);
  CHECK(now() >= start + span);
  const time_point end = now() + span;
  co_await sleep_until(end);
  CHECK(now() >= end);
  co_return 0;
}

TASK_CASE("a sleep is never early") {
  std::vector<task<int>> sleeps;
  for (auto span = 1us; span < 8ms; span += 37us) sleeps.push_back(sleep_in_full(span));
  co_await when_all(std::move(sleeps));
}

ONE_WORKER_CASE("the span of a sleep or timeout counts from the await") {
  auto nap = sleep_for(2ms);
  auto limit = timeout(2ms, sleep_for(forever));
  co_await sleep_for(3ms);
  const time_point start = now();
  co_await nap;
  CHECK(now() >= start + 2ms);
  const result<> ended = co_await limit;
  CHECK_FALSE(ended);
  CHECK(now() >= start + 4ms);
}

ONE_WORKER_CASE("a zero or negative span is due at once, and the largest never") {
  co_await sleep_for(0s);
  co_await sleep_for(std::chrono::hours::min());
  co_await sleep_until(time_point::min());
  result<> ended = co_await timeout(1ms, sleep_for(std::chrono::hours::max()));
  CHECK(ended.error() == errc::timed_out);
  ended = co_await timeout(-1s, sleep_until(time_point::max()));
  CHECK(ended.error() == errc::timed_out);
  ended = co_await timeout(std::chrono::hours::max(), sleep_for(1ms));
  CHECK(ended.has_value());
}

task<> spin_until_cancelled() {
  while (!this_task::is_cancelled()) std::this_thread::yield();
  throw cancelled();
  co_return;
}

task<> fork_until_cancelled() {
  while (true) co_await when_all(value_of(1), value_of(2));
}

task<> sleep_until_cancelled() { co_await sleep_for(forever); }

task<> time_out_after_a_second(task<> work) {
  std::this_thread::sleep_for(3ms);  // The worker's last reading of the clock grows stale.
  const time_point start = now();
  const result<> ended = co_await timeout(1s, std::move(work));
  CHECK(now() >= start + 1s);
  CHECK(ended.error() == errc::timed_out);
}

TEST_CASE("a long timeout fires, and not early, whether its worker sleeps, computes or is stuck") {
  std::vector<std::jthread> threads;
  for (const auto work : {&sleep_until_cancelled, &fork_until_cancelled, &spin_until_cancelled}) {
    threads.emplace_back(
        [work] { runtime({.workers = 1}).block_on(time_out_after_a_second(work())); });
  }
}

task<int> below_timeouts(int depth, task<int> work) {
  if (depth == 0) co_return co_await work;
  const result<int> inner = co_await timeout(forever, below_timeouts(depth - 1, std::move(work)));
  co_return inner.value();
}

ONE_WORKER_CASE("the outermost of many timeouts cancels all within it, and alone reports that") {
  counter live = 0;
  const result<int> ended = co_await timeout(1ms, below_timeouts(2'000, hang(live)));
  CHECK(ended.error() == errc::timed_out);
  CHECK(live == 0);
  CHECK(!this_task::is_cancelled());
  const int afterwards = co_await later(value_of(7));
  CHECK(afterwards == 7);
}

task<int> note_waking(time_point end, int index, std::vector<int>& order) {
  co_await sleep_until(end);
  order.push_back(index);
  co_return 0;
}

ONE_WORKER_CASE("equal deadlines on one worker fire in the order they were set") {
  const time_point end = now() + 5ms;
  std::vector<int> order;
  std::vector<task<int>> sleeps;
  sleeps.reserve(200);
  for (int index = 0; index < 200; ++index) sleeps.push_back(note_waking(end, index, order));
  co_await when_all(std::move(sleeps));
  CHECK(order.size() == 200);
  CHECK(std::ranges::is_sorted(order));
}

TEST_CASE("an interval refuses a period of zero or less") {
  CHECK_THROWS_WITH_AS(interval(0s), doctest::Contains("period"), usage_error);
  CHECK_THROWS_AS(interval(-1s), usage_error);
}

constexpr auto period = 2ms;

ONE_WORKER_CASE("a bursting interval starts one period in, never drifts and misses no tick") {
  const time_point before = now();
  interval ticks(period, missed_ticks::burst);
  const time_point after = now();
  const time_point first = co_await ticks.tick();
  CHECK(first >= before + period);
  CHECK(first <= after + period);
  std::this_thread::sleep_for(3 * period);
  for (int count = 1; count < 8; ++count) {
    const time_point due = co_await ticks.tick();
    CHECK(due == first + (count * period));
    CHECK(now() >= due);
  }
}

ONE_WORKER_CASE("after a late tick, skip rejoins the schedule and delay starts it anew") {
  for (const missed_ticks policy : {missed_ticks::skip, missed_ticks::delay}) {
    interval ticks(period, policy);
    std::this_thread::sleep_for(3.5 * period);
    const time_point resumed = now();
    const time_point late = co_await ticks.tick();
    const time_point taken = now();
    const time_point next = co_await ticks.tick();
    CHECK(late < resumed);
    CHECK(next > resumed);
    CHECK(next <= taken + period);
    if (policy == missed_ticks::skip) {
      CHECK((next - late) % period == 0ns);
    } else {
      CHECK(next >= resumed + period);
    }
  }
}

task<> tick_for_hours(missed_ticks policy) {
  const time_point start = now();
  interval ticks(7s, policy);
  for (int count = 0; count < 3600; ++count) {
    co_await sleep_for(333ms);
    co_await ticks.tick();
  }
  CHECK(now() == start + 7h);
}

TEST_CASE("work between the ticks adds no drift in seven hours, under any policy") {
  for (const auto policy : {missed_ticks::burst, missed_ticks::skip, missed_ticks::delay}) {
    simulate(1, [policy] { return tick_for_hours(policy); });
  }
}

task<int> tick_when_cancelled(interval& ticks) {
  co_await ticks.tick();
  co_return 0;
}

ONE_WORKER_CASE("a cancelled wait takes no tick") {
  interval ticks(period, missed_ticks::burst);
  const time_point first = co_await ticks.tick();
  counter live = 0;
  const result<int> ended = co_await timeout(0s, hang_then(live, tick_when_cancelled(ticks)));
  CHECK(ended.error() == errc::timed_out);
  const time_point second = co_await ticks.tick();
  CHECK(second == first + period);
}

}  // namespace
}  // namespace forkline::testing
