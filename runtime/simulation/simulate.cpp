#include <forkline/simulate.hpp>

#include <mutex>
#include <vector>

#include "runtime/simulation/simulator.hpp"

namespace forkline {
namespace detail {
namespace {

/// A task that waits for a foreign awaitable cannot be unwound, and may yet be woken.
void keep_for_ever(std::unique_ptr<simulator> unfinished) {
  static std::mutex mutex;
  static auto* const kept = new std::vector<std::unique_ptr<simulator>>();
  const std::lock_guard guard(mutex);
  kept->push_back(std::move(unfinished));
}

}  // namespace

simulation::simulation(std::uint64_t seed) : simulator_(std::make_unique<simulator>(seed)) {}
simulation::~simulation() = default;

executor* simulation::executor() const noexcept { return simulator_.get(); }

void simulation::run(const future_core& main) {
  const std::exception_ptr verdict = simulator_->run(main);
  if (!simulator_->is_finished()) keep_for_ever(std::move(simulator_));
  if (verdict) std::rethrow_exception(verdict);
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
