#include "runtime/search/run.hpp"

#include <forkline/detail/base/fair_draw.hpp>

#include "io/simulated/world.hpp"

#include <mutex>
#include <vector>

namespace forkline::detail {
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

void run_simulation(run_plan plan, run_observer& observer, const main_spawner& spawn_main) {
  refuse_on_worker("simulate");
  seed_fair_draws(seed_for("fair draws", plan.seed));
  const auto surroundings = std::make_shared<world>();
  auto simulation = std::make_unique<simulator>(std::move(plan), observer, surroundings);
  surroundings->start(*simulation);
  const std::exception_ptr error = simulation->run(spawn_main(simulation.get()));
  if (!simulation->is_finished()) keep_for_ever(std::move(simulation));
  if (error) std::rethrow_exception(error);
}

void run_seed(std::uint64_t seed, const main_spawner& spawn_main) {
  run_observer unused;
  run_simulation({.seed = seed}, unused, spawn_main);
}

std::exception_ptr run_test(const simulation_body& body, const run_plan& plan,
                            run_observer& observer) {
  try {
    body([&](const main_spawner& spawn_main) { run_simulation(plan, observer, spawn_main); });
    return nullptr;
  } catch (...) {
    return std::current_exception();
  }
}

std::string message_of(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& known) {
    return known.what();
  } catch (const cancelled&) {
    return "the main task was cancelled";
  } catch (...) {
    return "an exception that is no std::exception";
  }
}

}  // namespace forkline::detail
