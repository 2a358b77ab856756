// When a worker that has run out of work spins before it parks.
#include <doctest/doctest.h>

#include <forkline/event.hpp>

#include "tests/policy/doubles.hpp"
#include "tests/policy/jobs.hpp"
#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

constexpr std::int64_t rounds = 200;

/// Each request comes from a socket, long after both workers have run out of work.
task<> serve_requests(std::int64_t job_ns) {
  for (std::int64_t round = 0; round < rounds; ++round) {
    event arrived;
    detail::arrive_through_driver(arrived, machine::now_ns() + (1 * ms));
    co_await arrived.wait();
    co_await two_jobs(job_ns);
  }
}

task<> compute_in_phases(std::int64_t job_ns, std::int64_t serial_ns) {
  for (std::int64_t round = 0; round < rounds; ++round) {
    machine::work(serial_ns);
    co_await two_jobs(job_ns);
  }
}

std::uint64_t worker_wakeups() noexcept {
  return machine::counts_so_far().wake_ups - detail::monitor_wakeups();
}

TEST_CASE("spinning: it becomes rare while all work comes from sockets") {
  for_each_seed(20, [](dice& random) {
    const std::int64_t job_ns = random.log_uniform(50 * us, 1 * ms);
    std::int64_t each_ns = 0;
    run_on_machine(random, 2, show_time(job_ns), [&](runtime& pool) {
      pool.block_on(serve_requests(job_ns));
      each_ns = machine::counts_so_far().paused_ns / rounds;
    });
    expect(each_ns <= 20 * us, "workers spun " + show_time(each_ns) + " for each request");
  });
}

TEST_CASE("spinning: it resumes when forks follow each other closely") {
  for_each_seed(20, [](dice& random) {
    const std::int64_t job_ns = random.log_uniform(50 * us, 400 * us);
    const std::int64_t serial_ns = random.log_uniform(5 * us, 20 * us);
    std::uint64_t woken = 0;
    run_on_machine(random, 2, show_time(job_ns) + ", " + show_time(serial_ns), [&](runtime& pool) {
      pool.block_on(serve_requests(job_ns));
      const std::uint64_t before = worker_wakeups();
      pool.block_on(compute_in_phases(job_ns, serial_ns));
      woken = worker_wakeups() - before;
    });
    expect(woken <= rounds / 4, "workers were woken " + std::to_string(woken) + " times");
  });
}

}  // namespace
}  // namespace forkline::policy
