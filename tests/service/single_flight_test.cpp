#include <forkline/event.hpp>
#include <forkline/scope.hpp>
#include <forkline/single_flight.hpp>
#include <forkline/when_all.hpp>

#include <memory>

#include "tests/service/call_cases.hpp"
#include "tests/support/death.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using flights = single_flight<std::string, answer>;

/// Each call takes 100 ms, and yields its number, from 1.
struct numbered {
  task<answer> operator()(const std::string&) const { return answer_after(100ms, ++*calls); }

  counter* calls;
};

task<answer> ask_after(duration delay, flights& shared, const char* key) {
  co_await sleep_for(delay);
  co_return co_await shared.run(key);
}

SEEDED_CASE("equal keys share a call while it runs, and other keys and later callers do not") {
  counter calls{0};
  flights shared({.name = "users"}, numbered{&calls});
  const auto [first, other, joined, late] =
      co_await when_all(shared.run("a"), ask_after(10ms, shared, "b"), ask_after(99ms, shared, "a"),
                        ask_after(101ms, shared, "a"));
  CHECK(numbers{*first, *other, *joined, *late} == numbers{1, 2, 1, 3});
  const single_flight_metrics figures = shared.metrics();
  CHECK(figures.name == "users");
  CHECK(figures.started == 3);
  CHECK(figures.joined == 1);
  CHECK(figures.abandoned == 0);
  CHECK(figures.in_flight == 0);
}

SEEDED_CASE("a caller never gets an outcome that was complete before it came") {
  counter calls{0};
  flights shared(numbered{&calls});
  const auto ask_twice = [&]() -> task<> {
    const answer first = co_await shared.run("a");
    const answer second = co_await shared.run("a");
    CHECK(*second > *first);
  };
  co_await when_all(ask_twice(), ask_twice(), ask_twice());
}

SEEDED_CASE("every caller gets the call's error or exception, and the next call starts afresh") {
  flights shared([](const std::string& key) {
    if (key == "at once") throw usage_error("misuse");
    return key == "error" ? answer_after(1ms, errc::closed) : throw_after<usage_error>(1ms, "late");
  });
  const auto [one, two] = co_await when_all(shared.run("error"), shared.run("error"));
  CHECK(one.error() == errc::closed);
  CHECK(two.error() == errc::closed);
  const auto [three, four] =
      co_await when_all(thrown_by(shared.run("throw")), thrown_by(shared.run("throw")));
  CHECK(three == "late");
  CHECK(four == "late");
  const std::string five = co_await thrown_by(shared.run("at once"));
  CHECK(five == "misuse");
  static_cast<void>(co_await shared.run("error"));
  CHECK(shared.metrics().started == 4);
}

SEEDED_CASE("a call outlives its first caller, with its key and without that caller's deadline") {
  flights shared([](const std::string& key) -> task<answer> {
    CHECK(!this_task::deadline());
    co_await sleep_for(100ms);
    co_return static_cast<int>(std::string(key).size());
  });
  const char* const key = "a key that is too long to be kept inside the string";
  const stopwatch watch;
  future<answer> patient = spawn(ask_after(1ms, shared, key));
  const answer hasty = co_await timeout(10ms, shared.run(key));
  CHECK(hasty.error() == errc::timed_out);
  CHECK(watch.ms() == 10);
  const answer got = co_await patient;
  CHECK(got.value() == 51);
  CHECK(watch.ms() == 100);
  CHECK(shared.metrics().abandoned == 0);
}

SEEDED_CASE("the last caller to leave cancels the call and waits for it, and nobody joins it") {
  counter calls{0};
  flights shared([&](const std::string&) -> task<answer> {
    const int number = ++calls;
    if (number == 2) co_return co_await answer_after(100ms, number);
    static_cast<void>(co_await answer_when_cancelled(0));
    co_await shield(sleep_for(50ms));
    co_return number;
  });
  future<answer> during = spawn(ask_after(30ms, shared, "a"));
  future<answer> after = spawn(ask_after(80ms, shared, "a"));
  const stopwatch watch;
  const auto [early, last] =
      co_await when_all(timeout(10ms, shared.run("a")), timeout(20ms, shared.run("a")));
  CHECK(early.error() == errc::timed_out);
  CHECK(last.value() == 1);
  CHECK(watch.ms() == 70);
  const auto [second, joined] = co_await when_all(during, after);
  CHECK(second.value() == 2);
  CHECK(joined.value() == 2);
  CHECK(shared.metrics().abandoned == 1);
}

SEEDED_CASE("callers that leave, and the call that they abandon, throw nothing") {
  counter calls{0};
  flights shared(numbered{&calls});
  const long before = exceptions_thrown();
  const auto [early, last] =
      co_await when_all(timeout(10ms, shared.run("a")), timeout(20ms, shared.run("a")));
  CHECK(early.error() == errc::timed_out);
  CHECK(last.error() == errc::timed_out);
  CHECK(exceptions_thrown() == before);
}

SEEDED_CASE("a caller that is cancelled already starts no call") {
  counter calls{0};
  flights shared(numbered{&calls});
  const auto ask_too_late = [&]() -> task<answer> {
    static_cast<void>(co_await answer_when_cancelled(0));
    co_return co_await shared.run("a");
  };
  const answer got = co_await timeout(1ms, ask_too_late());
  CHECK(got.error() == errc::timed_out);
  CHECK(shared.metrics().started == 0);
}

SEEDED_CASE("after forget, new callers start a new call, and the old one keeps its callers") {
  counter calls{0};
  flights shared(numbered{&calls});
  future<answer> before = spawn(shared.run("a"));
  co_await sleep_for(50ms);
  shared.forget("a");
  shared.forget("unknown");
  const auto [old, fresh, joined] =
      co_await when_all(before, shared.run("a"), ask_after(70ms, shared, "a"));
  CHECK(numbers{*old, *fresh, *joined} == numbers{1, 2, 2});
}

SEEDED_CASE("a call may ask for another key, but asking for its own is a usage_error") {
  single_flight<int, void>* self = nullptr;
  single_flight<int, void> shared([&](int key) -> task<> {
    if (key == 1) co_await self->run(0);
    if (key == 2) co_await self->run(2);
    if (key == 3) co_await with_scope([&](scope& children) { children.spawn(self->run(3)); });
  });
  self = &shared;
  co_await shared.run(1);
  const std::string direct = co_await thrown_by(shared.run(2));
  const std::string from_child = co_await thrown_by(shared.run(3));
  CHECK(mentions(direct, "its own key"));
  CHECK(mentions(from_child, "its own key"));
}

task<> cancel_everywhere() {
  counter live{0};
  counter successes{0};
  flights shared([&](const std::string&) -> task<answer> {
    const tracked held(live);
    co_await yield();
    co_await sleep_for(100us);
    co_return ++successes;
  });
  for (int steps = 0; steps < 36; ++steps) {
    const int before = successes;
    const auto [one, two] = co_await when_all(cancel_after_steps(steps / 3, shared.run("a")),
                                              cancel_after_steps(steps % 12, shared.run("a")));
    const int highest = std::max(one.value_or(before), two.value_or(before));
    CHECK(highest == successes);
    CHECK(live == 0);
    CHECK(shared.metrics().in_flight == 0);
  }
}

TEST_CASE("cancelling callers at any await loses no value, and leaves no call running") {
  with_each_seed(cancel_everywhere);
  on_each_size(cancel_everywhere);
}

TASK_CASE("many callers on many workers share one call") {
  event go;
  flights shared([&](const std::string&) -> task<answer> {
    co_await go.wait();
    co_return 7;
  });
  std::vector<future<answer>> callers;
  callers.reserve(200);
  for (int count = 0; count < 200; ++count) callers.push_back(spawn(shared.run("a")));
  while (shared.metrics().joined != 199) co_await sleep_for(200us);
  CHECK(shared.metrics().in_flight == 1);
  go.set();
  for (future<answer>& caller : callers) {
    const answer got = co_await caller;
    CHECK(got.value() == 7);
  }
  CHECK(shared.metrics().started == 1);
}

TEST_CASE("a caller on another runtime gets future_cancelled if the call's runtime is stopped") {
  flights shared([](const std::string&) { return answer_after(forever, 0); });
  runtime first({.workers = 1});
  runtime second({.workers = 1});
  first.spawn(shared.run("a"));
  block_until([&] { return shared.metrics().started == 1; });
  future<answer> guest = second.spawn(shared.run("a"));
  block_until([&] { return shared.metrics().joined == 1; });
  first.shutdown_now();
  CHECK_THROWS_AS(static_cast<void>(second.block_on(guest)), future_cancelled);
}

TEST_CASE("destroying a single_flight during a call aborts with a message") {
  const auto child = run_in_child([] {
    auto shared = std::make_unique<flights>([](const std::string&) { return answer_after(1h, 0); });
    runtime tasks({.workers = 1});
    tasks.spawn(shared->run("a"));
    block_until([&] { return shared->metrics().started == 1; });
    shared.reset();
  });
  CHECK(child.aborted());
  CHECK(child.said("single_flight was destroyed"));
}

}  // namespace
