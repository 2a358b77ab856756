// What the monitor does for a stuck worker, and what it must not do.
#include <forkline/metrics.hpp>
#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
#include <forkline/strand.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <stop_token>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

task<> time_out(promise<>& never) { static_cast<void>(co_await timeout(5ms, never.get_future())); }

task<> raise_after(const flag& cause, flag& effect) {
  co_await until_set(cause);
  co_await sleep_for(1ms);
  effect = true;
}

task<> hold_worker_until(const flag& released) {
  block_until([&] { return released.load(); });
  co_return;
}

/// A timeout calls a stop callback, which blocks until a later timer of the same worker has fired.
task<> block_in_callback(bool is_worker_stuck) {
  promise<> never;
  flag is_in_callback = false;
  flag has_timer_fired = false;
  const std::stop_callback blocking(never.stop_token(), [&] {
    is_in_callback = true;
    block_until([&] { return has_timer_fired.load(); });
  });
  const flag at_once = true;
  co_await when_all(time_out(never), raise_after(is_in_callback, has_timer_fired),
                    hold_worker_until(is_worker_stuck ? has_timer_fired : at_once));
}

TEST_CASE("a stop callback that blocks stops no timer, whichever thread fired its timeout") {
  for (const bool is_worker_stuck : {false, true}) {
    for (const std::size_t workers : {3, 20}) {
      runtime tasks({.workers = workers});
      for (int round = 0; round < 5; ++round) tasks.block_on(block_in_callback(is_worker_stuck));
      CHECK(tasks.block_on(value_of(1)) == 1);
    }
  }
}

task<> await_until(const flag& is_called) {
  while (!is_called) co_await value_of(1);
}

task<> fork_until(const flag& is_called) {
  while (!is_called) co_await when_all(value_of(1), value_of(2));
}

/// The poll that fires the timeout is usually in a join, and then no await follows it.
task<> fork_and_block_until(const flag& is_called) {
  while (metrics().workers[0].timers_fired == 0) co_await when_all(value_of(1), value_of(2));
  block_until([&] { return is_called.load(); });
}

/// Whether the callback of a timeout finds itself inside `computation`, which shares its worker.
task<bool> is_called_inside(task<> (*computation)(const flag&)) {
  const strand computing;
  promise<> never;
  flag is_called = false;
  flag is_inside = false;
  const std::stop_callback looking(never.stop_token(), [&] {
    is_inside = computing.is_current();
    is_called = true;
  });
  co_await when_all(time_out(never), computing.run(computation(is_called)));
  co_return is_inside;
}

TEST_CASE("a timeout calls a stop callback during a computation, but not from inside it") {
  for (const auto computation : {await_until, fork_until, fork_and_block_until}) {
    for (int round = 0; round < 10; ++round) {
      CHECK_FALSE(runtime({.workers = 1}).block_on(is_called_inside(computation)));
    }
  }
}

TEST_CASE("a timeout reaches a task that holds the only worker, through the future that it owns") {
  const auto loop = [] {
    block_until(this_task::is_cancelled);
    return 7;
  };
  const auto limited = [&]() -> task<int> {
    future<int> running = spawn(loop);
    const result<int> outcome = co_await timeout(5ms, std::move(running));
    co_return outcome.value_or(7);
  };
  CHECK(runtime({.workers = 1}).block_on(limited) == 7);
}

}  // namespace
}  // namespace forkline::testing
