// What a task can ask about itself, and giving way to others.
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

/// Lets other ready tasks, timers and I/O run first. Cancellation surfaces here.
inline detail::yield_operation yield() noexcept { return {}; }

namespace this_task {

/// For long loops that never await. False outside a task.
[[nodiscard]] bool is_cancelled() noexcept;

/// Names the spawned task that the caller is part of, for diagnostics. The text is copied.
void set_name(std::string_view name);

}  // namespace this_task
}  // namespace forkline
