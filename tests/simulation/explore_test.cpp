#include <forkline/explore.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/random_source.hpp>
#include <forkline/sleep.hpp>
#include <forkline/when_all.hpp>

#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdlib>
#include <random>
#include <set>
#include <stdexcept>
#include <string>

#include "tests/simulation/planted_bugs.hpp"
#include "tests/support/death.hpp"
#include "tests/support/task_cases.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr explore_options silently{.seeds = {.count = 5000}, .prints = false};

std::string thrown_by_replay(const std::string& token, task<> (*test)()) {
  try {
    replay(token, test);
  } catch (const std::exception& error) {
    return error.what();
  }
  return "";
}

task<> add_one(int& total, std::string name) {
  this_task::set_name(name);
  const int read = total;
  co_await yield();
  total = read + 1;
}
constexpr int line_of_the_yield = __LINE__ - 3;

task<> two_additions() {
  int total = 0;
  auto first = spawn(add_one(total, "alice"));
  auto second = spawn(add_one(total, "bob\n"));
  co_await when_all(first, second);
  simulated::note("the total is " + std::to_string(total));
  if (total != 2) throw std::runtime_error("an update is lost\nand here is more");
}

}  // namespace

TEST_CASE("each planted bug is found, shrinks to a few switches, and is replayed by its token") {
  for (const planted_bug& bug : planted_bugs()) {
    CAPTURE(std::string(bug.name));
    CHECK(thrown_by_replay("0-only", bug.test) == "");
    const std::optional<shrunk_failure> failure = explore(silently, bug.test);
    REQUIRE(failure);
    CHECK(failure->faults == 0);
    CHECK_MESSAGE(failure->switches <= bug.switches, failure->story);
    CHECK(std::ranges::count(failure->story, '\n') < 30);
    CHECK(thrown_by_replay(failure->token, bug.test) == message_of(failure->error));
  }
}

TEST_CASE("a story says who was switched out, and at which line") {
  const shrunk_failure failure = explore(silently, two_additions).value();
  INFO(failure.story);
  CHECK(failure.switches == 1);
  CHECK(mentions(failure.story,
                 "SWITCH: task 3 overtakes task \"alice\", which is at "
                 "explore_test.cpp:" +
                     std::to_string(line_of_the_yield)));
  CHECK(mentions(failure.story, "notes \"the total is 1\""));
  CHECK(mentions(failure.story, "It fails: an update is lost\nFor all"));
  CHECK(mentions(failure.story, "FORKLINE_SEED=" + failure.token + "\n"));
  CHECK(mentions(failure.full_story, "and here is more"));

  const child_end replayed = run_in_child([&] {
    setenv("FORKLINE_SEED", failure.token.c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
    static_cast<void>(explore({}, two_additions));
    static_cast<void>(find_failing_seed({}, two_additions));
  });
  CHECK(replayed.said("fails with 0 faults and 1 forced task switch.\n"));
  CHECK(replayed.said("(replay it with FORKLINE_SEED=" + failure.token + ")"));
}

TEST_CASE("a token may have space around it, and any other damage is a usage_error") {
  const std::string token = explore(silently, two_additions).value().token;
  CHECK(mentions(thrown_by_replay(" " + token + "\r\n", two_additions), "is lost"));
  for (const char* damaged : {"", "-1", "1-", "1-only-0.1", "1-only-0.2.1-0.2.1", "1 2"}) {
    CHECK(mentions(thrown_by_replay(damaged, two_additions), "the whole of a token"));
  }
}

TEST_CASE("shrinking keeps to the failure that was found, and to its limit of runs") {
  std::size_t runs = 0;
  const auto counted = [&] {
    ++runs;
    return two_additions();
  };
  const auto other_when_plain = []() -> task<> {
    co_await two_additions();
    throw std::logic_error("the plain order fails in another way");
  };
  const std::uint64_t seed = explore(silently, two_additions).value().seed;
  const auto kept = explore({.seeds = {seed, 1}, .prints = false}, other_when_plain);
  CHECK(mentions(message_of(kept.value().error), "an update is lost"));

  const auto unshrunk = explore({.seeds = {seed, 1}, .shrink_runs = 0, .prints = false}, counted);
  CHECK(unshrunk.value().token == std::to_string(seed));
  CHECK(runs == 3);  // To find it, to record it and to tell it.
}

TEST_CASE("a failed result fails a run of explore(), and so does an on_error that throws") {
  const auto times_out = []() -> result<> { return errc::timed_out; };
  CHECK(mentions(explore(silently, times_out).value().story, "timed out"));
  CHECK_FALSE(find_failing_seed({.count = 1}, times_out));

  const auto drops_an_error = []() -> task<> {
    simulated::set_on_error([](const std::exception_ptr& error) { std::rethrow_exception(error); });
    static_cast<void>(spawn(failure("nobody awaits this")));
    co_await sleep_for(1s);
  };
  CHECK(message_of(explore(silently, drops_an_error).value().error) == "nobody awaits this");
}

TEST_CASE("any number of threads finds the lowest seed that fails") {
  const auto fails_now_and_then = [] {
    if (simulation_seed().value() % 97 == 60) throw std::runtime_error("unlucky");
  };
  for (const std::size_t threads : {0, 1, 2, 8}) {
    const auto found = explore({.threads = threads, .prints = false}, fails_now_and_then);
    CHECK(found.value().seed == 60);
    CHECK_FALSE(explore({.seeds = {61, 96}, .threads = threads}, fails_now_and_then));
  }
  CHECK_THROWS_WITH_AS(static_cast<void>(explore({.threads = 5000}, fails_now_and_then)),
                       doctest::Contains("the limit is 1024"), usage_error);
}

TEST_CASE("the check for nondeterminism names the first step that differs") {
  CHECK_FALSE(find_nondeterminism(3, two_additions));
  int runs = 0;
  const auto remembers = [&]() -> task<> {
    co_await sleep_for(1s);
    co_await sleep_for(++runs * 1s);
    if (runs == 3) throw std::runtime_error("only once");
  };
  const std::string line = std::to_string(__LINE__ - 3);
  const divergence found = find_nondeterminism(3, remembers).value();
  CHECK(found.first == "2.000000 s, on test, at explore_test.cpp:" + line + ": task 1 runs");
  CHECK(found.second == "3.000000 s, on test, at explore_test.cpp:" + line + ": task 1 runs");
  CHECK(mentions(found.message(), "differ at step 5"));

  const std::string story = explore(silently, remembers).value().story;
  CHECK(mentions(story, "not deterministic"));
  CHECK(mentions(story, "differ at step 5"));
}

TEST_CASE("a random_source follows the seed inside a simulation, and no pattern outside") {
  static_assert(std::uniform_random_bit_generator<random_source>);
  const random_source random;
  const auto bytes = [&] {
    std::array<std::byte, 16> drawn{};
    random.fill(drawn);
    return drawn;
  };
  CHECK(bytes() != bytes());
  CHECK(random() != random());
  CHECK(simulate(1, bytes) == simulate(1, bytes));
  CHECK(simulate(1, bytes) != simulate(2, bytes));

  simulate(1, [&] {
    std::set<std::int64_t> spans;
    std::set<std::uint64_t> numbers;
    int hits = 0;
    for (int draw = 0; draw < 1000; ++draw) {
      spans.insert(random.between(-1ns, 1ns).nanoseconds());
      numbers.insert(random.below(3));
      hits += random.chance(0.25) ? 1 : 0;
    }
    CHECK(spans == std::set<std::int64_t>{-1, 0, 1});
    CHECK(numbers == std::set<std::uint64_t>{0, 1, 2});
    CHECK((hits > 200 && hits < 300));
    CHECK(random.between(duration::min(), duration::max()) != duration());
  });
  CHECK_THROWS_AS(static_cast<void>(random.below(0)), usage_error);
  CHECK_THROWS_AS(static_cast<void>(random.between(2s, 1s)), usage_error);
  CHECK_THROWS_AS(static_cast<void>(random.chance(1.5)), usage_error);
}
