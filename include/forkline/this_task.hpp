// Functions that act on the calling task.
#pragma once

#include <forkline/detail/await/turn_wait.hpp>
#include <forkline/duration.hpp>

#include <cstddef>
#include <optional>
#include <string_view>

namespace forkline {
namespace detail {

class [[nodiscard]] yield_operation final : public operation<yield_operation, void>, turn_wait {
public:
  static constexpr bool is_primitive = true;
  [[nodiscard]] bool begin(slot<void>& out) noexcept;

private:
  void run() noexcept override;
};

}  // namespace detail

/// Lets other ready tasks, timers and I/O run before the calling task continues. Awaiting it throws
/// `cancelled` if the task has been cancelled.
inline detail::yield_operation yield() noexcept { return {}; }

namespace this_task {

/// Returns true if the calling code has been cancelled. Use it in long loops that never await.
/// Outside a task, it returns false.
[[nodiscard]] bool is_cancelled() noexcept;

/// Returns the earliest time at which an enclosing timeout() cancels the calling code. That time
/// may have passed. It is the same at every call from one place, and the timeout never fires
/// before it.
///
/// Branches of a fork and children of a scope see the timeouts around the fork or the scope. A
/// shield hides those outside it. It returns nothing if there is no timeout, if the limit is too
/// far away for a `time_point`, or outside a task, which includes the function of a run_blocking().
[[nodiscard]] std::optional<time_point> deadline() noexcept;

/// Returns the index of the worker that runs the calling code. It may change at any `co_await`,
/// unless the task is pinned. On an external thread, it throws `usage_error`.
[[nodiscard]] std::size_t worker_index();

/// Names the spawned task that the caller is part of, for diagnostics. The text is copied. Outside
/// a task, it throws `usage_error`.
void set_name(std::string_view name);

}  // namespace this_task
}  // namespace forkline
