// A few workers each hold many forks, and the others steal those one by one.
#include <doctest/doctest.h>

#include <forkline/when_all.hpp>

#include <array>

#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

class fork_supply {
public:
  explicit fork_supply(std::int64_t leaf_ns) noexcept : leaf_ns_(leaf_ns) {}

  /// Leaves `leaves` forks on the calling worker's deque.
  task<> offer(int leaves) {
    if (leaves == 0) co_return;
    ++offered_in_cache_[machine::this_cache()];
    co_await when_all(offer(leaves - 1), leaf(machine::this_thread(), machine::this_cache()));
  }

  /// The steals by a thief that had a choice between its own cache and another.
  std::int64_t choices = 0;
  std::int64_t near_choices = 0;

private:
  task<> leaf(int owner, unsigned cache) {
    const unsigned here = machine::this_cache();
    std::int64_t offered_elsewhere = -offered_in_cache_[here];
    for (const std::int64_t each : offered_in_cache_) offered_elsewhere += each;
    if (machine::this_thread() != owner && offered_in_cache_[here] > 0 && offered_elsewhere > 0) {
      ++choices;
      if (cache == here) ++near_choices;
    }
    --offered_in_cache_[cache];
    machine::work(leaf_ns_);
    co_return;
  }

  std::int64_t leaf_ns_;
  std::array<std::int64_t, machine::caches> offered_in_cache_{};
};

TEST_CASE("locality: a thief prefers a victim that shares its cache") {
  for_each_seed(6, [](dice& random) {
    const std::int64_t workers = random.uniform(32, 64);
    const std::int64_t leaf_ns = random.log_uniform(20 * us, 200 * us);
    fork_supply supply(leaf_ns);
    run_on_machine(random, workers, "leaves of " + show_time(leaf_ns), [&](runtime& pool) {
      for (int round = 0; round < 5; ++round) {
        std::vector<future<>> victims;
        for (std::int64_t left = workers / 4; left != 0; --left) {
          victims.push_back(pool.spawn(supply.offer(200)));
        }
        for (future<>& each : victims) pool.block_on(std::move(each));
      }
    });
    // By chance alone it would be about one in machine::caches.
    expect(supply.choices >= 100 && 3 * supply.near_choices >= 2 * supply.choices,
           std::to_string(supply.near_choices) + " of " + std::to_string(supply.choices) +
               " steals stayed in the cache, and two thirds must");
  });
}

}  // namespace
}  // namespace forkline::policy
