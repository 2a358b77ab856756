// Whether the calling task's deadline leaves time for more work.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/this_task.hpp>

#include <optional>

namespace forkline::detail {

/// Returns true if the calling task has no deadline, or one that is more than `span` from now.
[[nodiscard]] inline bool has_more_time_than(duration span) {
  const std::optional<time_point> end = this_task::deadline();
  return !end || now() + span < *end;
}

}  // namespace forkline::detail
