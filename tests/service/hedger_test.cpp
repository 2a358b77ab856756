#include <forkline/hedger.hpp>

#include <functional>

#include "tests/service/call_cases.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using any_attempt = std::function<task<answer>(std::size_t)>;

/// Hands out prepared attempts, and notes when each starts.
struct script {
  template <class... Attempts>
  explicit script(Attempts... each) {
    (attempts.push_back(std::move(each)), ...);
  }

  any_attempt fn() {
    return [this](std::size_t index) {
      watch.note();
      return std::move(attempts.at(index));
    };
  }

  std::vector<task<answer>> attempts;
  stopwatch watch;
};

bool is_closed(std::error_code error) { return error == errc::closed; }

/// Makes `count` calls, in each of which every attempt takes `latency`.
task<> call_often(hedger& hedges, int count, duration latency) {
  const any_attempt steady = [&](std::size_t) { return answer_after(latency, 1); };
  for (int call = 0; call < count; ++call) static_cast<void>(co_await hedges.run(steady));
}

SEEDED_CASE("a call that answers within the delay is not hedged") {
  hedger hedges({.delay = 10ms});
  script calls(answer_after(9ms, 1));
  const answer got = co_await hedges.run(calls.fn());
  CHECK(got.value() == 1);
  CHECK(calls.watch.ms() == 9);
  CHECK(hedges.metrics().hedges == 0);
}

SEEDED_CASE("hedges start a delay apart, and the first success cancels the rest") {
  hedger hedges({.name = "db", .max_attempts = 3, .delay = 10ms});
  script calls(answer_after(1h, 0), answer_after(50ms, 1), answer_when_cancelled(2));
  const answer got = co_await hedges.run(calls.fn());
  CHECK(got.value() == 1);
  CHECK(calls.watch.notes == numbers{0, 10, 20});
  CHECK(calls.watch.ms() == 60);

  script first_wins(answer_after(15ms, 0), answer_after(1h, 1));
  const answer first = co_await hedges.run(first_wins.fn());
  CHECK(first.value() == 0);
  const hedger_metrics figures = hedges.metrics();
  CHECK(figures.name == "db");
  CHECK(figures.calls == 2);
  CHECK(figures.hedges == 3);
  CHECK(figures.wins == 1);
  CHECK(figures.delay == 10ms);
}

SEEDED_CASE("a failure starts the next hedge at once, and the last failure is delivered") {
  hedger hedges({.max_attempts = 4, .delay = 10ms});
  script calls(answer_after(12ms, errc::closed), answer_after(90ms, errc::full),
               throw_after<std::runtime_error>(30ms, "third"), answer_after(0s, errc::empty));
  const answer got = co_await hedges.run(calls.fn());
  CHECK(got.error() == errc::full);
  CHECK(calls.watch.notes == numbers{0, 10, 12, 22});

  hedger single({.max_attempts = 1, .delay = 0s});
  script throwing(throw_after<std::runtime_error>(1ms, "only"));
  const std::string thrown = co_await thrown_by(single.run(throwing.fn()));
  CHECK(thrown == "only");
}

SEEDED_CASE("a failure that the condition refuses ends the call, unless a success still comes") {
  hedger hedges({.max_attempts = 3, .delay = 10ms});
  script calls(answer_after(1h, 0), answer_after(1ms, errc::full));
  const answer got = co_await hedges.run(calls.fn(), is_closed);
  CHECK(got.error() == errc::full);
  CHECK(calls.watch.ms() == 11);

  script late(answer_when_cancelled(7), answer_after(1ms, errc::full));
  const answer kept = co_await hedges.run(late.fn(), is_closed);
  CHECK(kept.value() == 7);
}

SEEDED_CASE("a usage_error is not hedged, and no success hides it") {
  hedger hedges({.delay = 10ms});
  script early(throw_after<usage_error>(1ms, "misuse"));
  const std::string first = co_await thrown_by(hedges.run(early.fn()));
  CHECK(first == "misuse");
  CHECK(hedges.metrics().hedges == 0);

  const auto misuse_when_cancelled = []() -> task<answer> {
    static_cast<void>(co_await answer_when_cancelled(0));
    throw usage_error("late misuse");
  };
  script late(misuse_when_cancelled(), answer_after(1ms, 1));
  const std::string second = co_await thrown_by(hedges.run(late.fn()));
  CHECK(second == "late misuse");
}

SEEDED_CASE("no hedge starts without time or budget, and the first attempt goes on") {
  hedger hedges(
      {.delay = 10ms, .min_time_left = 20ms, .budget = {.ratio = 0, .per_second = 0, .burst = 1}});
  script hurried(answer_after(25ms, 7));
  const answer got = co_await timeout(30ms, hedges.run(hurried.fn()));
  CHECK(got.value() == 7);
  CHECK(hedges.metrics().out_of_time == 1);
  co_await call_often(hedges, 3, 25ms);
  CHECK(hedges.metrics().hedges == 1);
  CHECK(hedges.metrics().out_of_budget == 2);
}

SEEDED_CASE("a timeout cancels every attempt, and a success in spite of it is delivered") {
  hedger hedges({.max_attempts = 3, .delay = 10ms});
  script slow(answer_after(1h, 0), answer_after(1ms, errc::closed), answer_after(1h, 2));
  const long before = exceptions_thrown();
  const answer none = co_await timeout(15ms, hedges.run(slow.fn()));
  CHECK(exceptions_thrown() == before);
  CHECK(none.error() == errc::timed_out);
  script stubborn(answer_after(1h, 0), answer_when_cancelled(1));
  const answer got = co_await timeout(15ms, hedges.run(stubborn.fn()));
  CHECK(got.value() == 1);
}

TEST_CASE("without a delay, the hedger follows a percentile of the latest calls") {
  simulate(1, []() -> task<> {
    hedger hedges;
    co_await call_often(hedges, 18, 10ms);
    co_await call_often(hedges, 1, 1s);
    CHECK(hedges.metrics().delay == 0s);
    co_await call_often(hedges, 1, 12ms);
    CHECK(hedges.metrics().hedges == 0);
    CHECK(hedges.metrics().delay == 12ms);

    script straggler(answer_after(1h, 0), answer_after(10ms, 1));
    static_cast<void>(co_await hedges.run(straggler.fn()));
    CHECK(straggler.watch.ms() == 22);

    co_await call_often(hedges, 39, 50ms);
    CHECK(hedges.metrics().delay == 50ms);
    co_await call_often(hedges, 500, 2ms);
    CHECK(hedges.metrics().delay == 2ms);
  });
}

SEEDED_CASE("a hedged call may yield nothing") {
  hedger hedges({.delay = 10ms});
  const stopwatch watch;
  co_await hedges.run([](std::size_t index) { return sleep_for(index == 0 ? 1000ms : 1ms); });
  CHECK(watch.ms() == 11);
}

task<answer> fail_hang_or_succeed(std::size_t index, counter& live, counter& successes) {
  const tracked held(live);
  co_await yield();
  if (index == 0) co_return errc::closed;
  if (index == 1) co_await sleep_for(forever);
  co_return ++successes;
}

task<> cancel_everywhere() {
  hedger hedges(
      {.max_attempts = 3, .delay = 100us, .budget = {.ratio = 0, .per_second = 0, .burst = 99}});
  std::atomic<std::uint64_t> extra{0};
  counter live{0};
  counter successes{0};
  const any_attempt attempt = [&](std::size_t index) {
    if (index != 0) ++extra;
    return fail_hang_or_succeed(index, live, successes);
  };
  int delivered = 0;
  for (int steps = 0; steps < 24; ++steps) {
    const answer got = co_await cancel_after_steps(steps, hedges.run(attempt));
    if (got) ++delivered;
    CHECK(live == 0);
  }
  CHECK(delivered == successes);
  CHECK(hedges.metrics().hedges == extra);
  // All that was not spent is still in the budget.
  const any_attempt failing = [](std::size_t) -> task<answer> { co_return errc::closed; };
  while (hedges.metrics().out_of_budget == 0) static_cast<void>(co_await hedges.run(failing));
  CHECK(hedges.metrics().hedges == 99);
}

TEST_CASE("cancelling a hedged call at any await loses no value and no budget") {
  with_each_seed(cancel_everywhere);
  on_each_size(cancel_everywhere);
}

TASK_CASE("of attempts that succeed together, one is delivered and the others are destroyed") {
  hedger hedges({.max_attempts = 4, .delay = 0s, .budget = {.burst = unbounded}});
  counter live{0};
  const auto attempt = [&]() -> task<tracked> {
    co_await sleep_for(50us);
    co_return tracked(live);
  };
  for (std::size_t round = 0; round < scaled(1000); ++round) {
    const tracked got = co_await hedges.run(attempt);
    CHECK(live == 1);
  }
}

TEST_CASE("a hedger refuses a bad option by its name") {
  const auto refuses = [](const char* name, const hedger_options& options) {
    return is_refused(name, [&] { return hedger(options); });
  };
  CHECK(refuses("hedger: `max_attempts`", {.max_attempts = 0}));
  CHECK(refuses("`max_attempts`", {.max_attempts = hedger::attempt_limit + 1}));
  CHECK(refuses("`delay`", {.delay = -1s}));
  CHECK(refuses("`percentile`", {.percentile = 0.95}));
  CHECK(refuses("`percentile`", {.percentile = 101}));
  CHECK(refuses("`min_time_left`", {.min_time_left = -1s}));
  CHECK(refuses("hedger: `budget.burst`", {.budget = {.burst = 0}}));
}

}  // namespace
