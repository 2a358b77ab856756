// One run of a simulation, with its world.
#pragma once

#include "runtime/simulation/simulator.hpp"

#include <exception>
#include <string>

namespace forkline::detail {

/// Does the work of a simulation_runner.
void run_simulation(run_plan plan, run_observer& observer, const main_spawner& spawn_main);

/// Runs a test once. Returns what it throws, or null.
[[nodiscard]] std::exception_ptr run_test(const simulation_body& body, const run_plan& plan,
                                          run_observer& observer);

[[nodiscard]] std::string message_of(const std::exception_ptr& error);

}  // namespace forkline::detail
