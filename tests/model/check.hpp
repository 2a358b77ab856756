// The header that a model check must include first. Write the check inside namespace forkline,
// where the names in substitutes.hpp take effect.
#pragma once

#include <doctest/doctest.h>

#include <cstdlib>
#include <initializer_list>

#include "tests/model/substitutes.hpp"

namespace model {

/// Checks that `scenario` passes in each of `runs` runs. FORKLINE_MODEL_EFFORT multiplies that
/// number.
inline void check(unsigned runs, const std::function<void()>& scenario) {
  const char* effort = std::getenv("FORKLINE_MODEL_EFFORT");
  const std::string fault = explore(runs * (effort != nullptr ? std::stoul(effort) : 1), scenario);
  CHECK_MESSAGE(fault.empty(), fault);
}

/// Checks that the scenario can detect a missing ordering: with each weakening applied by itself,
/// some run must fail. The search for each stops at the first failure.
inline void check_catches(const std::function<void()>& scenario,
                          std::initializer_list<weakening> weakenings) {
  constexpr unsigned most_runs = 100'000;
  for (const weakening& each : weakenings) {
    const std::string fault = explore(most_runs, scenario, each);
    INFO(std::string(each.function), ": ", fault.substr(0, fault.find("\n\n")));
    CHECK(!fault.empty());
  }
}

}  // namespace model
