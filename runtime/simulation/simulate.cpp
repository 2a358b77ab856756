#include <forkline/simulate.hpp>

#include <forkline/detail/base/fair_draw.hpp>

#include <mutex>
#include <vector>

#include "runtime/simulation/simulator.hpp"

namespace forkline {
namespace detail {
namespace {

/// Keeps a simulator that still has tasks alive until the process exits. A task that waits for
/// another library's awaitable cannot be unwound, and may still be woken later.
void keep_for_ever(std::unique_ptr<simulator> unfinished) {
  static std::mutex mutex;
  static auto* const kept = new std::vector<std::unique_ptr<simulator>>();
  const std::lock_guard guard(mutex);
  kept->push_back(std::move(unfinished));
}

}  // namespace

void run_simulation(std::uint64_t seed,
                    const std::function<const future_core&(executor*)>& spawn_main) {
  seed_fair_draws(seeded_random(~seed).draw());
  auto simulation = std::make_unique<simulator>(seed);
  const std::exception_ptr error = simulation->run(spawn_main(simulation.get()));
  if (!simulation->is_finished()) keep_for_ever(std::move(simulation));
  if (error) std::rethrow_exception(error);
}

std::uint64_t seed_from_simulation(std::uint64_t fallback) noexcept {
  simulator* running = simulator::current();
  return running != nullptr ? running->draw_seed() : fallback;
}

}  // namespace detail

std::optional<std::uint64_t> simulation_seed() noexcept {
  const detail::simulator* running = detail::simulator::current();
  return running != nullptr ? std::optional(running->seed()) : std::nullopt;
}

}  // namespace forkline
