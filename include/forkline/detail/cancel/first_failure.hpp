// The rule for a group of children that fail: the first exception wins, and cancels the others.
#pragma once

#include <forkline/detail/await/executor.hpp>

#include <exception>
#include <utility>

namespace forkline::detail {

/// Cancels `group`. Returns `error` if it is the group's first, and the caller must then keep it
/// for whoever awaits the group. A later one goes to `on_error`, and the result is null. Any thread
/// may call this, with no lock held, for a child that the group still waits for.
[[nodiscard]] inline std::exception_ptr fail_group(context& group,
                                                   std::exception_ptr error) noexcept {
  const bool is_first = group.mark(context::has_exception);
  cancel(group);
  if (!is_first) report_error(group, std::exchange(error, nullptr));
  return error;
}

}  // namespace forkline::detail
