// What the monitor does for a stuck worker, and what it must not do.
#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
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
