// What the rest of the library can find out about a runtime's blocking pool.
#pragma once

#include <forkline/metrics.hpp>

#include <vector>

namespace forkline::detail {

class scheduler;

/// Any thread may call this. The result is empty before the first blocking call, and after the
/// runtime has terminated.
[[nodiscard]] std::vector<pool_metrics> blocking_pool_metrics(scheduler& owner);

}  // namespace forkline::detail
