// Each scheduling group runs one source. Its due is its part of the workers by shares, but at most
// what its tasks can use.
#include <doctest/doctest.h>

#include <forkline/scheduling_group.hpp>

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>

#include "tests/policy/seeds.hpp"
#include "tests/policy/sources.hpp"

namespace forkline::policy {
namespace {

struct group_mix {
  std::int64_t workers = 0;
  std::vector<source> sources;
  /// The shares of each group, for each phase of the run.
  std::vector<std::vector<double>> phases;

  [[nodiscard]] std::vector<double> due(const std::vector<double>& shares) const {
    return fair_shares(sources, shares, workers);
  }

  /// Long enough for the smallest due to hold 30 of the longest slices, so that being one slice
  /// ahead or behind does not decide the check.
  [[nodiscard]] std::int64_t measured_ns(const std::vector<double>& shares) const {
    std::int64_t longest_ns = 1 * ms;
    for (const source& each : sources) longest_ns = std::max(longest_ns, each.slice_ns);
    const double least = std::min(std::ranges::min(due(shares)), 1.0);
    return std::max(static_cast<std::int64_t>(30 * static_cast<double>(longest_ns) / least),
                    100 * ms);
  }
};

source random_group_source(dice& random, std::int64_t tasks) {
  constexpr std::array kinds{kind::pairs, kind::sleepers, kind::yielders, kind::ready_waits,
                             kind::fork_join};
  const kind what = kinds[random.next() % kinds.size()];
  return {what, tasks, random_slice_ns(random)};
}

/// Draws mixes, with the sources that `draw` returns for a number of workers, until one keeps every
/// worker busy and is quick to simulate.
template <class Draw>
group_mix random_group_mix(dice& random, std::size_t phases, Draw draw) {
  while (true) {
    group_mix mix{random_workers(random), {}, std::vector<std::vector<double>>(phases)};
    mix.sources = draw(mix.workers);
    double usable = 0;
    for (const source& each : mix.sources) usable += each.can_use(mix.workers);
    bool is_suitable = usable >= static_cast<double>(mix.workers);
    for (std::vector<double>& shares : mix.phases) {
      shares.resize(mix.sources.size());
      for (double& each : shares) each = static_cast<double>(random.log_uniform(50, 2000));
      is_suitable =
          is_suitable && !is_too_slow(mix.sources, mix.due(shares), mix.measured_ns(shares));
    }
    if (is_suitable) return mix;
  }
}

std::vector<source> several_sources(dice& random) {
  std::vector<source> sources;
  for (std::int64_t left = random.uniform(2, 5); left != 0; --left) {
    sources.push_back(random_group_source(random, random.log_uniform(1, 200)));
  }
  return sources;
}

void expect_due(const group_mix& mix, const std::vector<double>& shares,
                const std::vector<double>& received) {
  const std::vector<double> due = mix.due(shares);
  bool is_within_a_fifth = true;
  std::string finding = "shares, workers due, part of that received:";
  for (std::size_t index = 0; index < due.size(); ++index) {
    const double part = received[index] / due[index];
    is_within_a_fifth = is_within_a_fifth && std::abs(part - 1) <= 0.2;
    finding += " (" + std::to_string(std::lround(shares[index])) + ", " + show(due[index]) + ", " +
               show(part) + ')';
  }
  expect(is_within_a_fifth, finding);
}

void check_groups(dice& random, group_mix mix) {
  std::vector<std::vector<double>> received;
  run_on_machine(random, mix.workers, describe(mix.sources), [&](runtime& pool) {
    std::deque<scheduling_group> groups;
    std::vector<future<>> spawned;
    for (std::size_t index = 0; index < mix.sources.size(); ++index) {
      groups.emplace_back(scheduling_group_options{.name = std::to_string(index),
                                                   .shares = std::lround(mix.phases[0][index])});
      for (std::int64_t count = 0; count < mix.sources[index].tasks; ++count) {
        spawned.push_back(pool.spawn(groups.back().run(mix.sources[index].one_task(pool))));
      }
    }
    for (const std::vector<double>& shares : mix.phases) {
      for (std::size_t index = 0; index < shares.size() && !received.empty(); ++index) {
        groups[index].set_shares(std::lround(shares[index]));
      }
      machine::sleep_for(mix.measured_ns(shares) / 3);
      received.push_back(measure(mix.sources, mix.measured_ns(shares)));
    }
    stop_all(mix.sources);
    for (future<>& each : spawned) pool.block_on(std::move(each));
  });
  for (std::size_t phase = 0; phase < received.size(); ++phase) {
    expect_due(mix, mix.phases[phase], received[phase]);
  }
}

TEST_CASE("groups: under saturation, each gets time by its shares") {
  for_each_seed(20, [](dice& random) {
    const auto draw = [&](std::int64_t) { return several_sources(random); };
    check_groups(random, random_group_mix(random, 1, draw));
  });
}

TEST_CASE("groups: one task gets its share beside 200") {
  for_each_seed(6, [](dice& random) {
    const auto draw = [&](std::int64_t) {
      return std::vector{random_group_source(random, 1), random_group_source(random, 200)};
    };
    check_groups(random, random_group_mix(random, 1, draw));
  });
}

TEST_CASE("groups: one computation spreads over its share of the workers") {
  for_each_seed(6, [](dice& random) {
    const auto draw = [&](std::int64_t) {
      return std::vector{source(kind::fork_join, 1, random_slice_ns(random)),
                         random_group_source(random, 200)};
    };
    check_groups(random, random_group_mix(random, 1, draw));
  });
}

TEST_CASE("groups: one that is alone gets every worker") {
  for_each_seed(4, [](dice& random) {
    const auto draw = [&](std::int64_t workers) {
      return std::vector{random_group_source(random, 2 * workers)};
    };
    check_groups(random, random_group_mix(random, 1, draw));
  });
}

TEST_CASE("groups: changed shares take effect") {
  for_each_seed(6, [](dice& random) {
    const auto draw = [&](std::int64_t) { return several_sources(random); };
    check_groups(random, random_group_mix(random, 2, draw));
  });
}

}  // namespace
}  // namespace forkline::policy
