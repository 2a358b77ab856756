// What a timeout that fires in the middle of a slice costs the task that was running.
#include <doctest/doctest.h>

#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <stop_token>
#include <vector>

#include "tests/policy/jobs.hpp"
#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

using std::chrono::nanoseconds;

task<> compute(std::int64_t work_ns) {
  for (; work_ns > 0; work_ns -= 10 * us) co_await two_jobs(5 * us);
}

/// Yields how long after `limit_ns` the timeout was passed on to a promise.
task<std::int64_t> time_out(std::int64_t limit_ns) {
  promise<> never;
  const std::int64_t due_ns = machine::now_ns() + limit_ns;
  std::int64_t called_ns = 0;
  const std::stop_callback noting(never.stop_token(), [&] { called_ns = machine::now_ns(); });
  static_cast<void>(co_await timeout(nanoseconds(limit_ns), never.get_future()));
  co_return called_ns - due_ns;
}

struct delays {
  std::int64_t of_timeout_ns = 0;
  std::int64_t of_request_ns = 0;
};

/// A timeout falls due in the middle of a short request, while older computations are queued.
task<delays> interrupt_request(std::int64_t older, std::int64_t request_ns) {
  std::vector<future<>> computations;
  computations.reserve(static_cast<std::size_t>(older));
  for (std::int64_t each = 0; each < older; ++each) computations.push_back(spawn(compute(4 * ms)));
  co_await sleep_for(nanoseconds((older + 1) * ms));
  future<std::int64_t> lateness = spawn(time_out(ms + (request_ns / 2)));
  co_await sleep_for(nanoseconds(ms));

  const std::int64_t began_ns = machine::now_ns();
  co_await compute(request_ns);
  const std::int64_t delay_ns = machine::now_ns() - began_ns - request_ns;
  for (future<>& each : computations) co_await each;
  const std::int64_t late_ns = co_await lateness;
  co_return delays{late_ns, delay_ns};
}

TEST_CASE("timeouts: one that fires in a young task is passed on soon, and the task goes on") {
  for_each_seed(20, [](dice& random) {
    const std::int64_t older = random.log_uniform(3, 8);
    const std::int64_t request_ns = random.log_uniform(300 * us, 800 * us);
    delays seen;
    run_on_machine(
        random, 1, std::to_string(older) + " computations, " + show_time(request_ns),
        [&](runtime& pool) { seen = pool.block_on(interrupt_request(older, request_ns)); });
    expect(seen.of_timeout_ns <= ms / 4,
           "the timeout was late by " + show_time(seen.of_timeout_ns));
    // The computations may be owed time, but each has 3 ms left, and none may finish first.
    expect(seen.of_request_ns <= 2 * ms,
           "the request was held up for " + show_time(seen.of_request_ns));
  });
}

}  // namespace
}  // namespace forkline::policy
