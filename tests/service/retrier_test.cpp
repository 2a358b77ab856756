#include <forkline/retrier.hpp>
#include <forkline/shield.hpp>

#include <algorithm>
#include <limits>
#include <memory>
#include <set>

#include "tests/service/call_cases.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// Fails until attempt `good`, and notes when each attempt starts.
struct flaky {
  answer operator()(std::size_t index) const {
    watch->note();
    if (index < good) return errc::closed;
    return static_cast<int>(index);
  }

  stopwatch* watch;
  std::size_t good = unbounded;
};

using any_attempt = std::function<task<answer>(std::size_t)>;

struct busy : std::runtime_error {
  using runtime_error::runtime_error;
};

task<numbers> jittered_starts() {
  retrier retries({.max_attempts = 5, .initial_delay = 1s, .multiplier = 1});
  stopwatch watch;
  static_cast<void>(co_await retries.run(flaky{&watch}));
  co_return watch.notes;
}

SEEDED_CASE("delays grow up to max_delay, and the first success ends the call") {
  retrier retries({.name = "db", .max_attempts = unbounded, .max_delay = 500ms, .jitter = 0});
  stopwatch watch;
  const answer got = co_await retries.run(flaky{&watch, 5});
  CHECK(got.value() == 5);
  CHECK(watch.notes == numbers{0, 100, 300, 700, 1200, 1700});
  static_cast<void>(co_await retries.run(flaky{&watch, 0}));
  const retrier_metrics figures = retries.metrics();
  CHECK(figures.name == "db");
  CHECK(figures.calls == 2);
  CHECK(figures.retries == 5);
  CHECK(figures.recovered == 1);
}

SEEDED_CASE("the last failure is delivered unchanged, with no delay after it") {
  retrier retries({.jitter = 0});
  const stopwatch watch;
  const result<int, std::string> own =
      co_await retries.run([](std::size_t index) -> result<int, std::string> {
        return failed_with(std::to_string(index));
      });
  CHECK(own.error() == "2");
  CHECK(watch.ms() == 300);
  const any_attempt throwing = [](std::size_t index) {
    return throw_after<busy>(0s, index == 2 ? "last" : "earlier");
  };
  const std::string thrown = co_await thrown_by(retries.run(throwing));
  CHECK(thrown == "last");
  CHECK(retries.metrics().out_of_attempts == 2);
}

SEEDED_CASE("an attempt may yield nothing or a move-only value, or return a future") {
  retrier retries;
  int calls = 0;
  co_await retries.run([&] {
    if (++calls == 1) throw 1;
  });
  CHECK(calls == 2);
  const std::unique_ptr<int> boxed = co_await retries.run([] { return std::make_unique<int>(7); });
  CHECK(*boxed == 7);
  stopwatch watch;
  const answer got =
      co_await retries.run([&](std::size_t index) { return spawn(flaky{&watch, 1}, index); });
  CHECK(got.value() == 1);
}

SEEDED_CASE("a usage_error is never retried, even if the condition would accept it") {
  retrier retries;
  const any_attempt misuse = [](std::size_t) { return throw_after<usage_error>(0s, "misuse"); };
  const std::string plain = co_await thrown_by(retries.run(misuse));
  const std::string accepted =
      co_await thrown_by(retries.run(misuse, [](const std::exception&) { return true; }));
  CHECK(plain == "misuse");
  CHECK(accepted == "misuse");
  CHECK(retries.metrics().retries == 0);
  CHECK(retries.metrics().not_retryable == 2);
}

SEEDED_CASE("a condition retries only the failures of its parameter's type that it accepts") {
  retrier retries({.max_attempts = 9});
  const auto is_closed = [](const auto& error) { return error == errc::closed; };
  const auto is_soon = [](const busy& error) { return error.what() == std::string("soon"); };
  const any_attempt errors = [](std::size_t index) {
    return answer_after(0s, index < 2 ? errc::closed : errc::full);
  };
  const any_attempt exceptions = [](std::size_t index) {
    return throw_after<busy>(0s, index < 2 ? "soon" : "never");
  };
  const any_attempt others = [](std::size_t) { return throw_after<std::range_error>(0s, "soon"); };

  const answer refused = co_await retries.run(errors, is_closed);
  const std::string thrown = co_await thrown_by(retries.run(exceptions, is_soon));
  CHECK(refused.error() == errc::full);
  CHECK(thrown == "never");
  CHECK(retries.metrics().retries == 4);

  static_cast<void>(co_await retries.run(errors, is_soon));
  co_await thrown_by(retries.run(exceptions, is_closed));
  co_await thrown_by(retries.run(others, is_soon));
  const std::string from_condition = co_await thrown_by(
      retries.run(errors, [](std::error_code) -> bool { throw busy("condition"); }));
  CHECK(from_condition == "condition");
  CHECK(retries.metrics().retries == 4);
  CHECK(retries.metrics().not_retryable == 6);
}

SEEDED_CASE("a delay that the server asks for is kept, unless it is over max_delay") {
  retrier retries({.max_attempts = 2});
  std::optional<duration> asked = 5s;
  const auto retry_after = [&](std::error_code) { return asked; };
  stopwatch watch;
  static_cast<void>(co_await retries.run(flaky{&watch}, retry_after));
  CHECK(watch.notes.at(1) >= 5000);
  CHECK(watch.notes.at(1) <= 5050);
  asked = 31s;
  static_cast<void>(co_await retries.run(flaky{&watch}, retry_after));
  asked.reset();
  static_cast<void>(co_await retries.run(flaky{&watch}, retry_after));
  CHECK(retries.metrics().retries == 1);
  CHECK(retries.metrics().out_of_time == 1);
  CHECK(retries.metrics().not_retryable == 1);
}

SEEDED_CASE("a call does not sleep past its deadline, but yields the last error") {
  retrier retries({.max_attempts = 9, .jitter = 0});
  stopwatch watch;
  const answer got = co_await timeout(700ms, retries.run(flaky{&watch}));
  CHECK(got.error() == errc::closed);
  CHECK(watch.ms() == 300);
  CHECK(retries.metrics().out_of_time == 1);
  const answer shielded = co_await timeout(1ms, shield(retries.run(flaky{&watch, 2})));
  CHECK(shielded.value() == 2);

  retrier careful({.max_attempts = 9, .jitter = 0, .min_time_left = 450ms});
  static_cast<void>(co_await timeout(700ms, careful.run(flaky{&watch})));
  CHECK(careful.metrics().retries == 1);
}

SEEDED_CASE("an attempt's own timeout is a failure to retry") {
  retrier retries;
  const answer got = co_await retries.run(
      [](std::size_t index) { return timeout(1s, answer_after(index == 0 ? 1h : 0h, 7)); });
  CHECK(got.value() == 7);
}

SEEDED_CASE("the budget allows its burst, and then what calls and time have earned") {
  retrier by_calls({.initial_delay = 0s, .budget = {.ratio = 0.1, .per_second = 0, .burst = 4}});
  stopwatch watch;
  for (int call = 0; call < 101; ++call) static_cast<void>(co_await by_calls.run(flaky{&watch}));
  CHECK(by_calls.metrics().retries == 4 + 10);
  CHECK(by_calls.metrics().out_of_budget == 99);

  retrier by_time({.max_attempts = unbounded,
                   .initial_delay = 0s,
                   .budget = {.ratio = 0, .per_second = 2, .burst = 5}});
  numbers totals;
  for (const auto pause : {0s, 1s, 3600s}) {
    co_await sleep_for(pause);
    static_cast<void>(co_await by_time.run(flaky{&watch}));
    totals.push_back(static_cast<std::int64_t>(by_time.metrics().retries));
  }
  CHECK(totals == numbers{5, 7, 12});

  retrier unlimited({.max_attempts = 150, .initial_delay = 0s, .budget = {.burst = unbounded}});
  static_cast<void>(co_await unlimited.run(flaky{&watch}));
  CHECK(unlimited.metrics().retries == 149);
}

SEEDED_CASE("a retry that is cancelled during its delay goes back to the budget") {
  retrier retries({.budget = {.ratio = 0, .per_second = 0, .burst = 1}});
  stopwatch watch;
  const answer stopped = co_await cancel_after_steps(8, retries.run(flaky{&watch, 1}));
  CHECK(stopped.error() == errc::timed_out);
  CHECK(watch.notes.size() == 1);
  const answer got = co_await retries.run(flaky{&watch, 1});
  CHECK(got.value() == 1);
}

SEEDED_CASE("a retrier throws nothing to pass on a cancellation or a failed result") {
  retrier retries;
  duration latency = 1h;
  const any_attempt failing = [&](std::size_t) { return answer_after(latency, errc::closed); };
  const long before = exceptions_thrown();
  static_cast<void>(co_await cancel_after_steps(8, retries.run(failing)));
  latency = 0s;
  static_cast<void>(co_await cancel_after_steps(8, retries.run(failing)));
  static_cast<void>(co_await retries.run(failing));
  CHECK(exceptions_thrown() == before);
}

SEEDED_CASE("what a cancelled attempt still yields is delivered, and not retried") {
  retrier retries;
  answer given = 7;
  const any_attempt stubborn = [&](std::size_t) { return answer_when_cancelled(given); };
  const answer value = co_await cancel_after_steps(8, retries.run(stubborn));
  CHECK(value.value() == 7);
  given = errc::closed;
  const answer error = co_await cancel_after_steps(8, retries.run(stubborn));
  CHECK(error.error() == errc::closed);
}

SEEDED_CASE("a failure is destroyed before the delay that follows it") {
  retrier retries({.jitter = 0});
  counter live{0};
  auto call = spawn(retries.run([&]() -> result<int, std::shared_ptr<tracked>> {
    return failed_with(std::make_shared<tracked>(live));
  }));
  co_await sleep_for(50ms);
  CHECK(live == 0);
  static_cast<void>(co_await call);
}

TEST_CASE("a seed decides the jitter, which stays in its range") {
  std::set<numbers> runs;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const numbers starts = simulate(seed, jittered_starts());
    CHECK(starts == simulate(seed, jittered_starts()));
    runs.insert(starts);
    for (std::size_t index = 1; index < starts.size(); ++index) {
      CHECK(starts[index] - starts[index - 1] >= 500);
      CHECK(starts[index] - starts[index - 1] <= 1001);
    }
  }
  CHECK(runs.size() == 20);
}

// The delay is from 0 to 1000 hours, and a call gives up at once if that passes the deadline.
ONE_WORKER_CASE("outside a simulation, calls get different delays") {
  retrier retries({.initial_delay = 1000h, .max_delay = 1000h, .jitter = 1});
  counter failed{0};
  std::vector<future<answer>> calls;
  calls.reserve(64);
  const any_attempt failing = [&](std::size_t) -> task<answer> {
    ++failed;
    co_return errc::closed;
  };
  for (int count = 0; count < 64; ++count)
    calls.push_back(spawn(timeout(500h, retries.run(failing))));
  while (failed < 64) co_await yield();
  for (future<answer>& call : calls) call.cancel();
  co_await wait_all(calls);
  for (future<answer>& call : calls) co_await thrown_by(std::move(call));
  CHECK(retries.metrics().out_of_time > 0);
  CHECK(retries.metrics().out_of_time < 64);
}

task<> cancel_everywhere() {
  constexpr int rounds = 24;
  retrier retries({.initial_delay = 100us, .budget = {.ratio = 0, .per_second = 0, .burst = 99}});
  std::atomic<std::uint64_t> extra{0};
  int successes = 0;
  const any_attempt third_succeeds = [&](std::size_t index) {
    if (index != 0) ++extra;
    return [](std::size_t number, int& count) -> task<answer> {
      co_await yield();
      if (number < 2) co_return errc::closed;
      co_return ++count;
    }(index, successes);
  };
  int delivered = 0;
  for (int steps = 0; steps < rounds; ++steps) {
    const answer got = co_await cancel_after_steps(steps, retries.run(third_succeeds));
    if (got) ++delivered;
  }
  CHECK(delivered == successes);
  CHECK(retries.metrics().retries == extra);
  // All that was not spent is still in the budget.
  const any_attempt failing = [](std::size_t) -> task<answer> { co_return errc::closed; };
  while (retries.metrics().out_of_budget == 0) static_cast<void>(co_await retries.run(failing));
  CHECK(retries.metrics().retries == 99);
}

TEST_CASE("cancelling a retried call at any await loses no value and no budget") {
  with_each_seed(cancel_everywhere);
  on_each_size(cancel_everywhere);
}

TASK_CASE("tasks that share a retrier never overdraw its budget") {
  retrier retries({.initial_delay = 0s, .budget = {.ratio = 0, .per_second = 0, .burst = 50}});
  const any_attempt failing = [](std::size_t) { return answer_after(0s, errc::closed); };
  std::vector<future<answer>> calls;
  calls.reserve(100);
  for (int count = 0; count < 100; ++count) calls.push_back(spawn(retries.run(failing)));
  for (future<answer>& call : calls) static_cast<void>(co_await call);
  const retrier_metrics figures = retries.metrics();
  CHECK(figures.retries == 50);
  CHECK(figures.out_of_attempts + figures.out_of_budget == 100);
}

TEST_CASE("a retrier refuses a bad option by its name") {
  constexpr double nan = std::numeric_limits<double>::quiet_NaN();
  const auto refuses = [](const char* name, const retrier_options& options) {
    return is_refused(name, [&] { return retrier(options); });
  };
  CHECK(refuses("retrier: `max_attempts`", {.max_attempts = 0}));
  CHECK(refuses("`initial_delay` is", {.initial_delay = -1s}));
  CHECK(refuses("`multiplier`", {.multiplier = 0.5}));
  CHECK(refuses("`multiplier`", {.multiplier = nan}));
  CHECK(refuses("`max_delay`", {.max_delay = 1ms}));
  CHECK(refuses("`jitter`", {.jitter = 20}));
  CHECK(refuses("`jitter`", {.jitter = nan}));
  CHECK(refuses("`min_time_left`", {.min_time_left = -1s}));
  CHECK(refuses("retrier: `budget.ratio`", {.budget = {.ratio = -1}}));
  CHECK(refuses("`budget.per_second`", {.budget = {.per_second = nan}}));
  CHECK(refuses("`budget.burst`", {.budget = {.burst = 0}}));
}

}  // namespace
