// The counts that a program reports. counts-bench and sharing-bench each define take_tally().
#pragma once

#include <forkline/runtime.hpp>

#include <map>
#include <string>

#include "bench/common/program.hpp"

namespace bench {

using tally = std::map<std::string, number>;

/// Returns the totals so far. Call it on the main thread, which is the workloads' client.
tally take_tally(const forkline::runtime& runtime);

}  // namespace bench
