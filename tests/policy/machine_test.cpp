// What the other tests rely on.
#include <doctest/doctest.h>

#include <array>

#include "tests/policy/seeds.hpp"
#include "tests/policy/sources.hpp"

namespace forkline::policy {
namespace {

TEST_CASE("machine: threads compute side by side") {
  std::int64_t took_ns = 0;
  machine::run(1, [&] {
    const auto compute = [](void*) -> void* {
      for (int step = 0; step < 1000; ++step) machine::work(1 * us);
      return nullptr;
    };
    const std::int64_t start_ns = machine::now_ns();
    const std::array threads{machine::start_thread(compute, nullptr),
                             machine::start_thread(compute, nullptr)};
    for (const int each : threads) machine::join_thread(each);
    took_ns = machine::now_ns() - start_ns;
  });
  CHECK(took_ns >= 1 * ms);
  CHECK(took_ns <= (1 * ms) + (4 * machine::cost::wake_latency_ns));
}

TEST_CASE("machine: a seed decides the whole run") {
  const auto run_mix = [](dice random) {
    std::vector<source> sources{
        {kind::pairs, 5, 3 * us}, {kind::external, 3, 20 * us}, {kind::fork_join, 1, 7 * us}};
    std::vector<double> received;
    run_on_machine(random, 8, describe(sources), [&](runtime& pool) {
      for (source& each : sources) {
        for (std::int64_t count = 0; count < each.tasks; ++count) {
          static_cast<void>(pool.spawn(each.one_task(pool)));
        }
      }
      received = measure(sources, 20 * ms);
      stop_all(sources);
    });
    return received;
  };
  for_each_seed(1, [&](dice& random) {
    const std::vector<double> first = run_mix(random);
    expect(run_mix(random) == first, "the same seed must give the same times");
    expect(run_mix(dice(random.next())) != first, "another seed must give other times");
  });
}

TEST_CASE("machine: what a source cannot use is due to the others") {
  const std::vector<source> sources{
      {kind::yielders, 1, us}, {kind::fork_join, 1, us}, {kind::pairs, 100, us}};
  const std::vector<double> shares = fair_shares(sources, std::array{4.0, 1.0, 3.0}, 9);
  CHECK(shares[0] == doctest::Approx(1));
  CHECK(shares[1] == doctest::Approx(2));
  CHECK(shares[2] == doctest::Approx(6));
}

}  // namespace
}  // namespace forkline::policy
