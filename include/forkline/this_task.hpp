// Functions that act on the calling task.
#pragma once

#include <forkline/detail/await/turn_wait.hpp>

#include <cstddef>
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

/// Returns the index of the worker that runs the calling code. It may change at any `co_await`,
/// unless the task is pinned. On an external thread, it throws `usage_error`.
[[nodiscard]] std::size_t worker_index();

/// Names the spawned task that the caller is part of, for diagnostics. The text is copied. Outside
/// a task, it throws `usage_error`.
void set_name(std::string_view name);

}  // namespace this_task
}  // namespace forkline
