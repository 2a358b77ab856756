// A source's fair share is an equal share of the workers for each of its tasks, but at most one
// worker for a task that cannot use more.
#include <doctest/doctest.h>

#include <forkline/spawn.hpp>

#include <algorithm>

#include "runtime/scheduler/tuning.hpp"
#include "tests/policy/seeds.hpp"
#include "tests/policy/sources.hpp"

namespace forkline::policy {
namespace {

struct source_mix {
  std::int64_t workers = 0;
  std::vector<source> sources;

  [[nodiscard]] std::vector<double> shares() const {
    std::vector<double> weights;
    weights.reserve(sources.size());
    for (const source& each : sources) weights.push_back(static_cast<double>(each.tasks));
    return fair_shares(sources, weights, workers);
  }

  /// The time in which every task could have the longest slice once. A task that is not preempted
  /// sooner runs for a millisecond, so no slice counts as shorter than that.
  [[nodiscard]] std::int64_t round_ns() const {
    std::int64_t tasks = 0;
    std::int64_t longest_ns = 1 * ms;
    for (const source& each : sources) {
      tasks += each.tasks;
      longest_ns = std::max(longest_ns, each.slice_ns);
    }
    return longest_ns * std::max(tasks, workers) / workers;
  }
  [[nodiscard]] std::int64_t warm_up_ns() const { return std::max(3 * round_ns(), 20 * ms); }
  [[nodiscard]] std::int64_t measured_ns() const { return std::max(12 * round_ns(), 60 * ms); }
};

source_mix random_source_mix(dice& random) {
  while (true) {
    source_mix mix{random_workers(random), {}};
    // Woken tasks take turns by slices, so the two kinds of them have the same length.
    const std::int64_t woken_ns = random_slice_ns(random);
    for (const kind what : {kind::pairs, kind::sleepers, kind::spawn_chains, kind::external,
                            kind::yielders, kind::ready_waits, kind::fork_join}) {
      if (random.one_in(2)) continue;
      const bool is_woken = what == kind::pairs || what == kind::sleepers;
      // A due timer is noticed between batches. Until then, its task is not runnable like a pair.
      if (what == kind::sleepers && !mix.sources.empty() && woken_ns < detail::tuning::batch_ns)
        continue;
      const std::int64_t tasks = random.log_uniform(1, (3 * mix.workers) + 8);
      mix.sources.emplace_back(what, tasks, is_woken ? woken_ns : random_slice_ns(random));
    }
    if (mix.sources.size() >= 2 && !is_too_slow(mix.sources, mix.shares(), mix.measured_ns())) {
      return mix;
    }
  }
}

task<> spawn_sources(runtime& pool, std::span<source> sources) {
  for (source& each : sources) {
    for (std::int64_t count = 0; count < each.tasks; ++count) {
      static_cast<void>(pool.spawn(each.one_task(pool)));
    }
  }
  co_return;
}

void check_fairness(dice& random, source_mix mix) {
  std::vector<double> received;
  run_on_machine(random, mix.workers, describe(mix.sources), [&](runtime& pool) {
    pool.block_on(spawn_sources(pool, mix.sources));
    machine::sleep_for(mix.warm_up_ns());
    received = measure(mix.sources, mix.measured_ns());
    stop_all(mix.sources);
  });

  const std::vector<double> fair = mix.shares();
  bool is_fair = true;
  std::string finding = "of its fair share, each got:";
  for (std::size_t index = 0; index < fair.size(); ++index) {
    is_fair = is_fair && received[index] >= fair[index] / 2;
    finding += ' ' + show(received[index] / fair[index]);
  }
  expect(is_fair, finding);
}

TEST_CASE("fairness: no source gets less than half its fair share") {
  for_each_seed(60, [](dice& random) { check_fairness(random, random_source_mix(random)); });
}

// The random mixes leave these out, because they are slow to simulate.
TEST_CASE("fairness: the shortest slices and the longest share 64 workers") {
  for_each_seed(1, [](dice& random) {
    check_fairness(random, {64, {{kind::pairs, 16, 1 * us}, {kind::ready_waits, 64, 10 * ms}}});
    check_fairness(random, {64, {{kind::pairs, 64, 10 * ms}, {kind::fork_join, 16, 1 * us}}});
  });
}

}  // namespace
}  // namespace forkline::policy
