// The load on compute(): random trees of plain forks, parts of which throw.
#include <forkline/compute.hpp>
#include <forkline/when_all.hpp>

#include <chrono>
#include <cstdint>
#include <functional>
#include <thread>
#include <vector>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;

token sum_leaves(std::size_t leaves, dice random, room& parent);

/// One branch throws, which must cancel its endless sibling and nothing else.
void survive_fault(dice random, room& parent) {
  const dice own = random.split();
  try {
    fork_join(
        [&] {
          sum_leaves(1 + dice(own).below(50), own, parent);
          throw planted_fault();
        },
        [&] {
          while (true) sum_leaves(8, random.split(), parent);
        });
  } catch (const planted_fault&) {
  }
}

token visit_leaf(dice random) {
  check_place();
  if (random.one_in(100'000)) std::this_thread::sleep_for(std::chrono::milliseconds(4));
  if (random.one_in(64)) {
    const auto until = std::chrono::steady_clock::now() + (random.moment() / 16);
    while (std::chrono::steady_clock::now() < until) this_computation::checkpoint();
  }
  check_place();
  return token(1);
}

/// Returns `leaves`, by counting the leaves of a random tree of forks.
token sum_leaves(std::size_t leaves, dice random, room& parent) {
  const room::visit present(parent);
  if (leaves == 1) return visit_leaf(random);
  room children;
  if (leaves > 100 && random.one_in(4)) survive_fault(random.split(), children);
  const dice first = random.split();
  const dice second = random.split();
  if (leaves > 20) {
    const std::size_t cut = 1 + random.below(leaves - 1);
    const auto [left, right] =
        fork_join([&] { return sum_leaves(cut, first, children); },
                  [&] { return sum_leaves(leaves - cut, second, children); });
    return token(left.number + right.number);
  }
  const std::uint64_t seed = random.draw();
  const auto leaf = [&](std::size_t index) { return sum_leaves(1, dice(seed + index), children); };
  token sum;
  for (const token& each : fork_join(leaves, leaf)) sum.number += each.number;
  return sum;
}

}  // namespace

task<> compute_load(load_input given) {
  room root;
  const std::size_t leaves = 1 + given.random.below(1'000);
  auto first = compute(sum_leaves, leaves, given.random.split(), std::ref(root));
  auto second = compute(sum_leaves, leaves, given.random.split(), std::ref(root));
  const auto counted = co_await when_all(first, dawdle(given.random.split()), second);
  require(std::get<0>(counted).number == leaves && std::get<2>(counted).number == leaves,
          "each function of a fork_join runs once");
}

}  // namespace soak
