// The fairness of when_any and first_success, when_any over a range, and misuse in first_success.
#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/event.hpp>
#include <forkline/first_success.hpp>
#include <forkline/promise.hpp>
#include <forkline/simulate.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_any.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ranges>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "tests/support/stage.hpp"
#include "tests/support/task_cases.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr int rounds = 300;

/// Runs `body` on runtimes of each size, and in some simulations.
void everywhere(task<> (*body)()) {
  on_each_size(body);
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    CAPTURE(seed);
    simulate(seed, body);
  }
}

/// A channel that is ready in every round. It checks that its values are each received once.
class source {
public:
  source() {
    for (int value = 0; value <= rounds; ++value) in_.try_send(value).value();
  }

  auto wait() { return out_.recv(); }
  task<result<int>> in_task() { co_return co_await out_.recv(); }

  void count(const std::optional<result<int>>& received) {
    if (received) REQUIRE(received->value() == taken_++);
  }
  /// A fair share is a third of the rounds. A task gets less if it is often preempted as it starts.
  void check() {
    CHECK(taken_ >= rounds / 50);
    CHECK(out_.try_recv().value() == taken_);
  }

private:
  decltype(make_channel<int>(unbounded)) ends_ = make_channel<int>(unbounded);
  sender<int>& in_ = std::get<0>(ends_);
  receiver<int>& out_ = std::get<1>(ends_);
  int taken_ = 0;
};

/// Races three sources, with the first `Waits` of them as primitive waits and the rest as tasks.
template <int Waits>
task<> race_sources() {
  std::array<source, 3> all;
  const auto receive = [&]<int Index>(std::integral_constant<int, Index>) {
    if constexpr (Index < Waits) {
      return all[Index].wait();
    } else {
      return all[Index].in_task();
    }
  };
  for (int round = 0; round < rounds; ++round) {
    auto race = when_any(receive(std::integral_constant<int, 0>()),
                         receive(std::integral_constant<int, 2>()),
                         receive(std::integral_constant<int, 1>()));
    const auto received = co_await race;
    all[0].count(std::get<0>(received));
    all[2].count(std::get<1>(received));
    all[1].count(std::get<2>(received));
  }
  for (source& each : all) each.check();
}

task<> race_range_of_sources() {
  std::array<source, 3> all;
  auto receives = all | std::views::transform(&source::wait);
  for (int round = 0; round < rounds; ++round) {
    const auto received = co_await when_any(receives);
    for (std::size_t index = 0; index < all.size(); ++index) all[index].count(received[index]);
  }
  for (source& each : all) each.check();
}

/// Yields the winners of some races between two waits that are both ready.
task<std::string> tell_winners() {
  event ready;
  ready.set();
  std::string winners;
  while (winners.size() < 40) {
    const auto raced = co_await when_any(ready.wait(), ready.wait());
    winners += std::get<0>(raced) ? 'a' : 'b';
  }
  co_return winners;
}

task<int> misuse(const char* message) {
  throw usage_error(message);
  co_return 0;
}

TEST_CASE("a child that is always ready starves no other, and no value is lost") {
  SUBCASE("waits") { everywhere(&race_sources<3>); }
  SUBCASE("waits around a task") { everywhere(&race_sources<2>); }
  SUBCASE("tasks") { everywhere(&race_sources<0>); }
  SUBCASE("a range") { everywhere(&race_range_of_sources); }
}

ONE_WORKER_CASE("a loop sees a stop soon, however many other races each round runs") {
  event ready;
  ready.set();
  for (int others = 0; others < 5; ++others) {
    int unseen = 0;
    for (; unseen < rounds; ++unseen) {
      const auto woken = co_await when_any(ready.wait(), ready.wait());
      if (std::get<1>(woken)) break;
      for (int other = 0; other < others; ++other) co_await when_any(ready.wait(), ready.wait());
    }
    CHECK(unseen <= 20);
  }
}

TASK_CASE("a wait that is ready still cancels a task that was let start") {
  event ready;
  ready.set();
  counter live = 0;
  for (int round = 0; round < 20; ++round) {
    const auto [hung, woken] = co_await when_any(hang(live), ready.wait());
    CHECK((!hung && woken && live == 0));
  }
}

TEST_CASE("the seed of a simulation decides which child is favoured") {
  const std::string first = simulate(1, tell_winners);
  CHECK(simulate(2, tell_winners) != first);
  CHECK(simulate(1, tell_winners) == first);
}

TEST_CASE("first_success starves no child either, whichever way a worker takes its tasks") {
  for (const queue_order order : {queue_order::lifo, queue_order::fifo}) {
    runtime one({.workers = 1, .local_order = order});
    std::set<int> winners;
    for (int round = 0; round < rounds; ++round) {
      winners.insert(one.block_on(first_success(value_of(0), value_of(1), value_of(2))));
    }
    CHECK(winners.size() == 3);
  }
}

TASK_CASE("when_any over a range cancels the losers, waits for them and keeps every value") {
  counter live = 0;
  std::vector<task<int>> work;
  work.push_back(hang(live));
  work.push_back(once(live, 2, value_of(1)));
  work.push_back(hang_then(live, value_of(2)));
  const auto values = co_await when_any(std::move(work));
  CHECK(values == std::vector<std::optional<int>>{std::nullopt, 1, 2});
  CHECK(live == 0);

  work.clear();
  work.push_back(hang(live));
  work.push_back(once(live, 1, failure("first")));
  const std::string thrown = co_await thrown_by(when_any(std::move(work)));
  CHECK(thrown == "first");
  CHECK(is_refused("`work` is empty", [] { return when_any(std::vector<task<int>>()); }));
}

TASK_CASE("when_any borrows the futures of an lvalue range, and cancels those of an rvalue") {
  std::array<promise<int>, 3> promises;
  std::vector<future<int>> futures;
  futures.reserve(promises.size());
  for (promise<int>& each : promises) futures.push_back(each.get_future());
  promises[2].set_value(2);
  const auto borrowed = co_await when_any(futures);
  CHECK(borrowed == std::vector<std::optional<int>>{std::nullopt, std::nullopt, 2});
  CHECK_FALSE(promises[0].stop_token().stop_requested());

  futures.pop_back();
  promises[1].set_value(1);
  const auto owned = co_await when_any(std::move(futures));
  CHECK(owned == std::vector<std::optional<int>>{std::nullopt, 1});
  CHECK(promises[0].stop_token().stop_requested());
}

TASK_CASE("when_any over a long range needs no deep stack, and can be cancelled") {
  constexpr std::size_t count = scaled(200'000);
  std::vector<task<int>> work(count);
  std::ranges::generate(work, [] { return value_of(1); });
  const auto values = co_await when_any(std::move(work));
  CHECK(values.size() == count);
  CHECK(std::ranges::count(values, 1) >= 1);

  event never;
  auto waits = std::views::iota(std::size_t{0}, count) |
               std::views::transform([&](std::size_t) { return never.wait(); });
  const auto late = co_await timeout(1ms, when_any(waits));
  CHECK(late.error() == errc::timed_out);
}

TEST_CASE("first_success rethrows a usage_error, whether it comes before or after a success") {
  for (const std::size_t workers : worker_counts) {
    error_log log;
    runtime tasks({.workers = workers, .on_error = log.handler()});
    counter live = 0;
    const auto race = [&](task<int> one, task<int> other) {
      return tasks.block_on(thrown_by(first_success(std::move(one), std::move(other))));
    };
    CHECK(race(hang(live), once(live, 1, misuse("early"))) == "early");
    CHECK(race(hang_then(live, value_of(1)), once(live, 1, misuse("early"))) == "early");
    CHECK(race(hang_then(live, misuse("late")), once(live, 1, value_of(1))) == "late");
    CHECK(mentions(race(hang(live), task<int>()), "this task is empty"));
    CHECK(race(hang_then(live, failure("ordinary")), once(live, 1, value_of(1))).empty());
    CHECK(log.messages().empty());
    CHECK(race(hang_then(live, misuse("second")), once(live, 1, misuse("first"))) == "first");
    CHECK(log.messages() == strings{"second"});
  }
}

}  // namespace
