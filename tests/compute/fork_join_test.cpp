// What fork_join() returns and throws.
#include <forkline/run_blocking.hpp>
#include <forkline/simulate.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <memory>
#include <set>

#include "runtime/simulation/seeded_random.hpp"
#include "tests/compute/plain_work.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

void fail_with(const char* message) { throw std::runtime_error(message); }

void wait_for_cancellation() { block_until(this_task::is_cancelled); }

std::string order_of_calls() {
  std::string order;
  fork_join([&] { order += 'a'; }, [&] { order += 'b'; }, [&] { order += 'c'; });
  fork_join(20, [&](std::size_t index) { order += static_cast<char>('d' + index); });
  this_computation::checkpoint();
  return order;
}

TASK_CASE("compute yields what its function returns, or rethrows") {
  const long value = co_await compute(plain_fib, 24);
  CHECK(value == 46'368);
  const std::string thrown = co_await thrown_by(compute(fail_with, "broken"));
  CHECK(thrown == "broken");
}

TEST_CASE("fork_join returns void, references and move-only values, stolen or not") {
  int target = 0;
  const auto nothing = [] {};
  const auto refer = [&]() -> int& { return target; };
  const auto own = [] { return std::make_unique<int>(7); };
  const auto check = [&] {
    const auto [none, first, owned, second] = fork_join(nothing, refer, own, refer);
    return &first.get() == &target && *owned == 7 && &second.get() == &target;
  };
  CHECK(check());
  CHECK(compute_on(1, check));
  CHECK(*compute_on(2, [&] { return std::get<1>(fork_apart(nothing, own)); }) == 7);
  CHECK(&compute_on(2, [&] { return std::get<1>(fork_apart(own, refer)); }).get() == &target);
}

TEST_CASE("fork_join calls a named function object itself, and not a copy") {
  auto first = [calls = 0]() mutable { return ++calls; };
  auto second = first;
  compute_on(1, [&] { fork_join(first, second); });
  CHECK(std::get<0>(fork_join(order_of_calls, order_of_calls)) == order_of_calls());
  CHECK(first() == 2);
  CHECK(second() == 2);
}

TEST_CASE("a counted fork_join calls each index once, and keeps the results in order") {
  for (const std::size_t workers : worker_counts) {
    for (const std::size_t count : {0U, 1U, 2U, 16U, 17U, 33U, 20'000U}) {
      std::vector<int> calls(count);
      const auto boxed = compute_on(workers, [&] {
        fork_join(count, [&](std::size_t index) { ++calls[index]; });
        return fork_join(count, [](std::size_t index) { return std::make_unique<size_t>(index); });
      });
      CHECK(calls == std::vector(count, 1));
      REQUIRE(boxed.size() == count);
      CHECK(std::ranges::all_of(boxed, [&](auto& each) { return &each == &boxed[*each]; }));
    }
  }
}

TEST_CASE("fork_reduce keeps the index order, after one identity") {
  const auto digits = [](std::size_t index) { return std::to_string(index) + ' '; };
  for (const std::size_t count : {0U, 1U, 2U, 3U, 16U, 17U, 3000U}) {
    std::string expected = "start ";
    for (std::size_t index = 0; index < count; ++index) expected += digits(index);
    const auto all = [&] { return fork_reduce(count, "start ", digits, std::plus<>()); };
    CHECK(all() == expected);
    CHECK(simulate(count, compute(all)) == expected);
    for (const std::size_t workers : worker_counts) CHECK(compute_on(workers, all) == expected);
  }
}

TEST_CASE("fork_reduce combines copies of results that are references") {
  const strings words{"a", "b", "c"};
  const auto word = [&](std::size_t index) -> const std::string& { return words[index]; };
  CHECK(compute_on(2, [&] { return fork_reduce(3, "", word, std::plus<>()); }) == "abc");
}

TEST_CASE("fork_reduce narrows neither its identity nor its values") {
  const auto is_even = [](std::size_t index) { return index % 2 == 0; };
  CHECK(compute_on(2, [&] { return fork_reduce(1000, 0, is_even, std::plus<>()); }) == 500);
  CHECK(fork_reduce(3, 0.5, is_even, std::plus<>()) == 2.5);
  CHECK(fork_reduce(3, 0, [](std::size_t) { return 0.5; }, std::plus<>()) == 1.5);
}

TEST_CASE("a negative count is a usage_error") {
  CHECK_THROWS_AS(fork_join(-1, [](std::size_t) {}), usage_error);
  CHECK_THROWS_AS(fork_join(-1, std::identity()), usage_error);
  CHECK_THROWS_AS(static_cast<void>(fork_reduce(-1, 0, std::identity(), std::plus<>())),
                  usage_error);
}

TEST_CASE("outside compute, and on one worker, fork_join calls its functions in order") {
  const std::string expected = "abcdefghijklmnopqrstuvw";
  runtime tasks({.workers = 4});
  CHECK(order_of_calls() == expected);
  CHECK(tasks.block_on(compute(plain_fib, 20)) == 6765);
  CHECK(tasks.block_on(order_of_calls) == expected);
  CHECK(tasks.block_on(run_blocking(order_of_calls)) == expected);
  CHECK(compute_on(1, order_of_calls) == expected);
}

TEST_CASE("an exception cancels the sibling, and is rethrown once that has ended") {
  flag has_ended = false;
  const auto fails = [] { fail_with("first"); };
  const auto outlasts = [&] {
    wait_for_cancellation();
    CHECK(thrown_from(fork_for_ever) == "cancelled");
    has_ended = true;
  };
  const auto check = [&](auto first, auto second) {
    compute_on(2, [&] {
      CHECK(thrown_from([&] { fork_apart(first, second); }) == "first");
      CHECK(has_ended.exchange(false));
      CHECK(!this_task::is_cancelled());
      CHECK(plain_fib(20) == 6765);
    });
  };
  check(fails, outlasts);
  check(outlasts, fails);
}

TEST_CASE("the first exception is thrown, and a later one goes to on_error") {
  const auto first = [] { fail_with("first"); };
  const auto later = [] {
    wait_for_cancellation();
    fail_with("later");
  };
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  CHECK(tasks.block_on(thrown_by(compute([&] { fork_apart(first, later); }))) == "first");
  CHECK(tasks.block_on(thrown_by(compute([&] { fork_apart(later, first); }))) == "first");
  CHECK(errors.messages() == strings{"later", "later"});
}

TEST_CASE("an exception that derives from cancelled keeps its type, as it does in a task") {
  struct gave_up : cancelled {};
  const auto give_up = [] { throw gave_up(); };
  const auto in_a_task = [&]() -> task<> { co_return give_up(); };
  const auto nothing = [] {};
  runtime tasks({.workers = 2});
  CHECK_THROWS_AS(tasks.block_on(in_a_task()), gave_up);
  CHECK_THROWS_AS(tasks.block_on(compute([&] { fork_apart(give_up, nothing); })), gave_up);
  CHECK_THROWS_AS(tasks.block_on(compute([&] { fork_apart(nothing, give_up); })), gave_up);
  CHECK_THROWS_AS(tasks.block_on(compute([&] { fork_join(100, [&](std::size_t) { give_up(); }); })),
                  gave_up);
}

TEST_CASE("a function that has not started when its sibling throws is never called") {
  int calls = 0;
  const auto body = [&] { fork_join([] { fail_with("first"); }, [&] { ++calls; }); };
  CHECK(compute_on(1, [&] { return thrown_from(body); }) == "first");
  CHECK(calls == 0);
}

TEST_CASE("an exception that is caught does not cancel the forks outside the catch") {
  flag was_caught = false;
  const auto inner = [&] {
    CHECK(thrown_from([] { fork_apart(fork_for_ever, [] { fail_with("inner"); }); }) == "inner");
    was_caught = true;
  };
  const auto outer = [&] {
    block_until([&] { return was_caught.load(); });
    return plain_fib(20);
  };
  CHECK(std::get<1>(compute_on(3, [&] { return fork_apart(inner, outer); })) == 6765);
}

TEST_CASE("an exception reaches a sibling that is waiting for a thief") {
  counter arrived = 0;
  const auto endless = [&] {
    meet(arrived, 2);
    fork_for_ever();
  };
  const auto waits = [&] { fork_apart([] {}, endless); };
  const auto fails = [&] {
    meet(arrived, 2);
    fail_with("outer");
  };
  CHECK(compute_on(3, [&] { return thrown_from([&] { fork_apart(waits, fails); }); }) == "outer");
}

TEST_CASE("among several functions, an exception is first and cancels all, before it unwinds") {
  counter arrived = 0;
  flag has_thrown_later = false;
  const auto later = [&] {
    meet(arrived, 3);
    wait_for_cancellation();
    has_thrown_later = true;
    fail_with("later");
  };
  const auto first = [&] {
    meet(arrived, 3);
    fail_with("first");
  };
  const auto slow = [&] {
    meet(arrived, 3);
    block_until([&] { return has_thrown_later.load(); });
  };
  error_log errors;
  runtime tasks({.workers = 3, .on_error = errors.handler()});
  CHECK(tasks.block_on(thrown_by(compute([&] { fork_join(later, first, slow); }))) == "first");
  CHECK(errors.messages() == strings{"later"});
}

TEST_CASE("a shield lets a destructor fork while a cancellation unwinds it") {
  struct cleans_up {
    ~cleans_up() {
      const auto work = [] { return plain_fib(20); };
      value = std::get<1>(this_computation::shield([&] { return fork_apart(work, work); }));
    }
    long& value;
  };
  long value = 0;
  std::stop_source stop;
  const auto body = [&] {
    const cleans_up guard{value};
    stop.request_stop();
    fork_for_ever();
  };
  runtime tasks({.workers = 2});
  CHECK(!tasks.block_on(until_stopped(stop.get_token(), compute(body))));
  CHECK(value == 6765);
}

/// A seeded tree of forks, in which some leaves throw and some nodes catch.
struct random_tree {
  struct fault {};
  struct total {
    std::size_t leaves;
    tracked alive;
  };

  /// A node that catches counts as no leaves, so the total does not depend on the order.
  total count(std::uint64_t seed, int depth, bool may_throw) const {
    detail::seeded_random random(seed);
    if (may_throw && random.one_in(40)) throw fault();
    if (depth == 0) return {1, tracked(live)};
    const bool catches = random.one_in(8);
    const std::uint64_t first_seed = random.draw();
    const auto child = [&](std::size_t index) {
      return count(first_seed + index, depth - 1, may_throw || catches);
    };
    std::size_t leaves = 0;
    try {
      const std::size_t form = random.below(3);
      const std::size_t children = depth == 1 && random.one_in(8) ? 20 : 1 + random.below(4);
      if (form == 0) {
        const auto [a, b] = fork_join([&] { return child(0); }, [&] { return child(1); });
        leaves = a.leaves + b.leaves;
      } else if (form == 1) {
        for (const total& each : fork_join(children, child)) leaves += each.leaves;
      } else {
        const auto leaves_of = [&](std::size_t index) { return child(index).leaves; };
        leaves = fork_reduce(children, 0, leaves_of, std::plus<>());
      }
    } catch (const fault&) {
      if (!catches) throw;
      leaves = 0;
    }
    return {leaves, tracked(live)};
  }

  counter& live;
};

TEST_CASE("a random tree with exceptions gives the serial result, and leaks no value") {
  counter live = 0;
  const auto leaves_of = [&](std::uint64_t seed) {
    return random_tree{live}.count(seed, 8, false).leaves;
  };
  const auto ignore = [](const std::exception_ptr&) {};
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers, .on_error = ignore});
    for (std::uint64_t seed = 0; seed < scaled(400); ++seed) {
      CAPTURE(seed);
      CHECK(tasks.block_on(compute(leaves_of, seed)) == leaves_of(seed));
      CHECK(live == 0);
    }
  }
}

TEST_CASE("a simulation tries both orders of a fork, and its seed decides which") {
  const auto order = [](std::uint64_t seed) { return simulate(seed, compute(order_of_calls)); };
  const std::string serial = order_of_calls();
  std::set<char> firsts;
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    const std::string seen = order(seed);
    CHECK(std::ranges::is_permutation(seen, serial));
    CHECK(seen == order(seed));
    firsts.insert(seen.front());
  }
  CHECK(firsts.contains('a'));
  CHECK(firsts.contains('b'));
}

task<bool> stops_in_simulation() {
  auto faulty = compute([] { fork_join([] { fail_with("first"); }, fork_for_ever); });
  const auto [thrown, value] =
      co_await when_all(thrown_by(std::move(faulty)), compute(plain_fib, 12));
  co_return thrown == "first" && value == 144;
}

TEST_CASE("in a simulation, an exception or a timeout stops a computation") {
  for (std::uint64_t seed = 0; seed < 20; ++seed) CHECK(simulate(seed, stops_in_simulation));
  const auto idle = [] {
    while (true) this_computation::checkpoint();
  };
  CHECK(simulate(1, timeout(1s, compute(idle))).error() == errc::timed_out);
}

}  // namespace
}  // namespace forkline::testing
