// Making a failing run simpler. It knows nothing of simulations: it proposes lists of deviations,
// and keeps those with which the run still fails and is simpler.
#pragma once

#include "runtime/simulation/choices.hpp"

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

namespace forkline::detail {

struct failing_run {
  /// The deviations that the run really made, in ascending order.
  std::vector<deviation> script;
  std::uint64_t steps = 0;
};

/// Runs a script. Returns nothing unless it fails in the same way as the original.
using script_trial = std::function<std::optional<failing_run>(std::vector<deviation>)>;

/// Returns the simplest run that it finds in at most `most_trials`. A run is simpler if it has
/// fewer faults, then fewer switches, then fewer steps, and then lower numbers.
[[nodiscard]] failing_run shrink(failing_run original, std::size_t most_trials,
                                 const script_trial& trial);

[[nodiscard]] std::size_t count_switches(const std::vector<deviation>& script) noexcept;

}  // namespace forkline::detail
