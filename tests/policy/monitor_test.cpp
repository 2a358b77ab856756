// When the monitor wakes, and when workers take its ticks for it.
#include <doctest/doctest.h>

#include <forkline/event.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>

#include "tests/policy/doubles.hpp"
#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

task<> run_short_slices(std::int64_t slice_ns, std::int64_t span_ns) {
  for (const std::int64_t end_ns = machine::now_ns() + span_ns; machine::now_ns() < end_ns;) {
    machine::work(slice_ns);
    co_await yield();
  }
}

task<std::int64_t> time_of_arrival(event& arrived) {
  co_await arrived.wait();
  co_return machine::now_ns();
}

/// Yields how long data waited at a socket of a worker that got stuck just as the data came.
task<std::int64_t> wait_behind_stuck_worker(std::int64_t slice_ns, std::int64_t prompt_ns) {
  event arrived;
  future<std::int64_t> reader = spawn(time_of_arrival(arrived));
  co_await run_short_slices(slice_ns, prompt_ns);
  const std::int64_t stuck_ns = machine::now_ns();
  detail::arrive_through_driver(arrived, stuck_ns);
  machine::work(40 * ms);
  const std::int64_t read_ns = co_await reader;
  co_return read_ns - stuck_ns;
}

TEST_CASE("monitor: it sleeps while its workers run short slices") {
  for_each_seed(20, [](dice& random) {
    const std::int64_t slice_ns = random.log_uniform(1 * us, 30 * us);
    const std::uint64_t before = detail::monitor_wakeups();
    run_on_machine(random, random.log_uniform(1, 16), show_time(slice_ns),
                   [&](runtime& pool) { pool.block_on(run_short_slices(slice_ns, 50 * ms)); });
    const std::uint64_t wakeups = detail::monitor_wakeups() - before;
    expect(wakeups <= 5, "it woke " + std::to_string(wakeups) + " times in 50 ms");
  });
}

TEST_CASE("monitor: a prompt worker does not keep it from a stuck one") {
  for_each_seed(20, [](dice& random) {
    const std::int64_t slice_ns = random.log_uniform(1 * us, 30 * us);
    const std::int64_t prompt_ns = random.log_uniform(2 * ms, 20 * ms);
    std::int64_t waited_ns = 0;
    run_on_machine(random, random.log_uniform(2, 16), show_time(slice_ns), [&](runtime& pool) {
      future<> other = pool.spawn(run_short_slices(slice_ns, 60 * ms));
      waited_ns = pool.block_on(wait_behind_stuck_worker(slice_ns, prompt_ns));
      pool.block_on(other);
    });
    expect(waited_ns <= 10 * ms, "the data waited " + show_time(waited_ns));
  });
}

}  // namespace
}  // namespace forkline::policy
