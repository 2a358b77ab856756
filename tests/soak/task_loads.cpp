// Loads on tasks, timers and thread pools.
#include <forkline/parallel.hpp>
#include <forkline/promise.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <functional>
#include <stop_token>
#include <thread>
#include <vector>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;

/// Returns `leaves`, by counting the leaves of a random tree of forks.
task<token> count_leaves(std::size_t leaves, dice random, room& parent) {
  const room::visit present(parent);
  if (leaves == 1) {
    if (random.one_in(8)) co_await dawdle(random);
    co_return token(1);
  }
  room children;
  if (leaves > 12) {
    const std::size_t cut = 1 + random.below(leaves - 1);
    const auto halves = co_await when_all(count_leaves(cut, random.split(), children),
                                          count_leaves(leaves - cut, random.split(), children));
    co_return token(std::get<0>(halves).number + std::get<1>(halves).number);
  }
  std::vector<task<token>> branches;
  while (branches.size() < leaves) branches.push_back(count_leaves(1, random.split(), children));
  const std::vector<token> values = co_await when_all(std::move(branches));
  token sum;
  for (const token& each : values) sum.number += each.number;
  co_return sum;
}

task<token> echo_later(std::size_t number, dice random) {
  co_await dawdle(random);
  co_return token(number);
}

/// Cancels some of the futures, and expects each of the others to yield its index.
task<> collect(std::vector<future<token>> futures, dice random) {
  for (std::size_t index = 0; index < futures.size(); ++index) {
    const bool was_cancelled = random.one_in(4) && futures[index].cancel();
    try {
      const token value = co_await std::move(futures[index]);
      require(value.number == index, "a future yields the value of its own work");
      continue;
    } catch (const future_cancelled&) {
    }
    // If this task did not cancel the future then shutdown_now() did, and must cancel this task
    // too.
    if (!was_cancelled) co_await sleep_for(std::chrono::hours(1));
  }
}

task<> nested_load(load_input given, room& parent) {
  const room::visit present(parent);
  constexpr unsigned deepest = 3;
  if (++given.depth < deepest && given.random.one_in(3)) co_await any_load(given.split());
  co_await dawdle(given.random.split());
}

task<> fill_scope(scope& children, load_input given, room& parent) {
  for (std::size_t left = given.random.below(8); left != 0; --left) {
    children.spawn(nested_load(given.split(), parent));
    co_await dawdle(given.random.split());
  }
  if (given.random.one_in(4)) children.cancel();
  if (given.random.one_in(4)) throw planted_fault();
  if (given.random.one_in(2)) {
    static_cast<void>(co_await timeout(given.random.moment(), children.wait()));
    require(children.size() == 0, "a scope's wait ends after its children, even when it times out");
  }
}

task<> sleep_checked(duration span) {
  const time_point due = now() + span;
  co_await sleep_for(span);
  require(now() >= due, "a sleep never ends early");
}

}  // namespace

task<> fork_join_load(load_input given) {
  room root;
  const std::size_t leaves = 1 + given.random.below(400);
  const token counted = co_await count_leaves(leaves, given.random.split(), root);
  require(counted.number == leaves, "each branch runs once");

  const std::size_t count = given.random.below(5'000);
  const std::size_t sum = co_await parallel_reduce(0, count, 0, std::identity(), std::plus());
  require(2 * sum == count * (count - 1), "parallel_reduce visits each index once");
}

task<> spawn_load(load_input given) {
  std::vector<future<token>> futures;
  for (std::size_t index = 0, count = given.random.below(40); index < count; ++index) {
    if (given.random.one_in(8)) {
      promise<token> source;
      futures.push_back(source.get_future());
      given.pool.execute(
          [index, source = std::move(source)]() mutable { source.set_value(index); });
    } else {
      futures.push_back(spawn(echo_later(index, given.random.split())));
    }
  }
  co_await collect(std::move(futures), given.random);
}

task<> scope_load(load_input given) {
  room children;
  const auto body = [&](scope& made) { return fill_scope(made, given, children); };
  try {
    co_await with_scope(body);
  } catch (const planted_fault&) {
  }
}

task<> timer_load(load_input given) {
  co_await when_all(sleep_checked(given.random.moment()), sleep_checked(given.random.moment()));
  const result<> endless =
      co_await timeout(given.random.moment(), sleep_for(std::chrono::hours(1)));
  require(!endless && endless.error() == errc::timed_out, "a timeout ends a long sleep");
  const result<> shielded =
      co_await timeout(given.random.moment(), shield(sleep_checked(given.random.moment())));
  require(shielded.has_value(), "shielded work runs to its end");
}

task<> pool_load(load_input given) {
  room jobs;
  const auto until_stopped = [&jobs](const std::stop_token& stop) {
    const room::visit present(jobs);
    while (!stop.stop_requested()) std::this_thread::sleep_for(std::chrono::microseconds(50));
  };
  auto job = given.random.one_in(2) ? given.pool.run(until_stopped) : run_blocking(until_stopped);
  static_cast<void>(co_await timeout(given.random.moment(), job));
  require(jobs.inside() == 0, "a cancelled await outlasts its running job");

  std::vector<future<token>> futures;
  for (std::size_t index = 0, count = given.random.below(12); index < count; ++index) {
    futures.push_back(given.pool.submit([index] { return token(index); }));
  }
  co_await collect(std::move(futures), given.random);
}

}  // namespace soak
