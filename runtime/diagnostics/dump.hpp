// The task dump, for callers inside forkline.
#pragma once

#include <string>

namespace forkline::detail {

class scheduler;

/// Returns the text of runtime::dump_tasks(). Any thread may call this, if it holds no lock of the
/// cancellation tree. The text contains no addresses, so a simulation's seed decides all of it.
[[nodiscard]] std::string dump_tasks(scheduler& target);

}  // namespace forkline::detail
