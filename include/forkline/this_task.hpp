// Functions that act on the calling task.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

#include <string_view>

namespace forkline {
namespace detail {

class [[nodiscard]] yield_operation final : public operation<yield_operation, void>, runnable {
public:
  static constexpr bool is_primitive = true;
  [[nodiscard]] bool begin(slot<void>& out) noexcept;

private:
  void run() noexcept override;

  slot<void>* out_ = nullptr;
};

}  // namespace detail

/// Lets other ready tasks, timers and I/O run before the calling task continues. Awaiting it throws
/// `cancelled` if the task has been cancelled.
inline detail::yield_operation yield() noexcept { return {}; }

namespace this_task {

/// Returns true if the calling code has been cancelled. Use it in long loops that never await.
/// Outside a task, it returns false.
[[nodiscard]] bool is_cancelled() noexcept;

/// Names the spawned task that the caller is part of, for diagnostics. The text is copied. Outside
/// a task, it throws `usage_error`.
void set_name(std::string_view name);

}  // namespace this_task
}  // namespace forkline
