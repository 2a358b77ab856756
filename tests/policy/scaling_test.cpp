// The work grows in proportion to the workers, and what the scheduler does for each piece of it
// must not grow.
#include <doctest/doctest.h>

#include <forkline/event.hpp>
#include <forkline/when_all.hpp>

#include <array>

#include "runtime/scheduler/scheduler.hpp"
#include "tests/policy/doubles.hpp"
#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

constexpr std::array overhead_names{"wake-ups", "steal attempts", "membarrier calls"};
using overheads = std::array<double, overhead_names.size()>;

overheads overheads_so_far(const runtime& pool) {
  std::uint64_t attempts = 0;
  for (const auto& each : pool.scheduler().workers()) attempts += each->stats.steal_attempts.read();
  const machine::counts counted = machine::counts_so_far();
  return {static_cast<double>(counted.wake_ups), static_cast<double>(attempts),
          static_cast<double>(counted.membarriers)};
}

/// `load` runs on an external thread, and returns how many pieces of work it had done. With 64
/// workers, each count for a piece may be half as much again as with 16, plus `negligible`. With
/// only a few workers there is often nobody to steal, so those counts are lower.
void check_scaling(dice& random, const std::string& mix, double negligible,
                   const std::function<std::int64_t(runtime&, std::int64_t workers)>& load) {
  overheads baseline{};
  for (const std::int64_t workers : {16, 64}) {
    overheads each{};
    run_on_machine(random, workers, mix, [&](runtime& pool) {
      machine::sleep_for(20 * ms);  // The workers start, and park.
      const overheads before = overheads_so_far(pool);
      const auto pieces = static_cast<double>(load(pool, workers));
      each = overheads_so_far(pool);
      for (std::size_t index = 0; index < each.size(); ++index) {
        each[index] = (each[index] - before[index]) / pieces;
      }
    });
    if (workers == 16) {
      baseline = each;
      continue;
    }
    for (std::size_t index = 0; index < each.size(); ++index) {
      expect(each[index] <= (1.5 * baseline[index]) + negligible,
             show(each[index]) + ' ' + overhead_names[index] + " for each, and " +
                 show(baseline[index]) + " with 16 workers");
    }
  }
}

/// Splits in the golden ratio, as the Fibonacci recursion does.
task<> uneven_tree(std::int64_t leaves, std::int64_t leaf_ns) {
  if (leaves == 1) co_return machine::work(leaf_ns);
  const std::int64_t larger = leaves * 618 / 1000;
  co_await when_all(uneven_tree(larger, leaf_ns), uneven_tree(leaves - larger, leaf_ns));
}

TEST_CASE("scaling: the overheads of a fork do not grow with the workers") {
  for_each_seed(2, [](dice& random) {
    const std::int64_t leaf_ns = random.log_uniform(1 * us, 4 * us);
    const auto load = [&](runtime& pool, std::int64_t workers) {
      const std::int64_t leaves = 20'000 * workers;
      pool.block_on(uneven_tree(leaves, leaf_ns));
      return leaves - 1;
    };
    check_scaling(random, "forks, with leaves of " + show_time(leaf_ns), 0.001, load);
  });
}

struct request_stream {
  static constexpr std::int64_t span_ns = 20 * ms;

  explicit request_stream(dice& source_of_gaps)
      : random(source_of_gaps),
        job_ns(random.log_uniform(5 * us, 100 * us)),
        load_percent(random.uniform(10, 70)) {}

  [[nodiscard]] std::string describe() const {
    return "requests of " + show_time(job_ns) + " at " + std::to_string(load_percent) + "% load";
  }

  /// The time until the next request, in a stream that loads `workers`.
  std::int64_t gap_ns(double workers) {
    return random.exponential(static_cast<double>(job_ns) * 100 /
                              (static_cast<double>(load_percent) * workers));
  }

  task<> serve_one() {
    machine::work(job_ns);
    ++served;
    co_return;
  }

  task<> serve_connection(double workers) {
    const std::int64_t end_ns = machine::now_ns() + span_ns;
    event arrived;
    for (std::int64_t next_ns = machine::now_ns(); (next_ns += gap_ns(workers)) < end_ns;) {
      detail::arrive_through_driver(arrived, next_ns);
      co_await arrived.wait();
      arrived.reset();
      co_await serve_one();
    }
  }

  dice& random;
  std::int64_t job_ns;
  std::int64_t load_percent;
  std::int64_t served = 0;
};

constexpr double negligible_for_a_request = 0.05;

TEST_CASE("scaling: the overheads of a request from a socket do not grow with the workers") {
  for_each_seed(4, [](dice& random) {
    constexpr std::int64_t connections_per_worker = 4;
    request_stream stream(random);
    const auto load = [&](runtime& pool, std::int64_t workers) {
      std::vector<future<>> connections;
      for (std::int64_t left = connections_per_worker * workers; left != 0; --left) {
        connections.push_back(pool.spawn(stream.serve_connection(1.0 / connections_per_worker)));
      }
      for (future<>& each : connections) pool.block_on(std::move(each));
      return std::exchange(stream.served, 0);
    };
    check_scaling(random, stream.describe(), negligible_for_a_request, load);
  });
}

TEST_CASE("scaling: the overheads of an external request do not grow with the workers") {
  for_each_seed(4, [](dice& random) {
    request_stream stream(random);
    const auto load = [&](runtime& pool, std::int64_t workers) {
      std::int64_t sent = 0;
      for (const auto end_ns = machine::now_ns() + stream.span_ns; machine::now_ns() < end_ns;) {
        machine::work(stream.gap_ns(static_cast<double>(workers)));
        machine::as_external_thread([&] { static_cast<void>(pool.spawn(stream.serve_one())); });
        ++sent;
      }
      while (stream.served < sent) machine::sleep_for(100 * us);
      return std::exchange(stream.served, 0);
    };
    check_scaling(random, stream.describe(), negligible_for_a_request, load);
  });
}

}  // namespace
}  // namespace forkline::policy
