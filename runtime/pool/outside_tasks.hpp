// How a simulation runs a job on its only thread.
#pragma once

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/locals_override.hpp>

#include <optional>

namespace forkline::detail {

/// While this exists the caller is in no task, and has neither task-locals nor a deadline, as on a
/// pool's thread.
class [[nodiscard]] outside_tasks {
public:
  outside_tasks() noexcept : caller_(this_worker().current) {
    if (caller_ != nullptr) this_worker().current = nullptr;
    no_locals_.emplace(nullptr);
  }
  outside_tasks(outside_tasks&&) = delete;
  ~outside_tasks() {
    if (caller_ != nullptr) this_worker().current = caller_;
  }

private:
  context* const caller_;
  const outside_compute in_order_;
  std::optional<locals_override> no_locals_;
};

/// Returns true on a thread that is no worker, and in a job of a simulation.
[[nodiscard]] inline bool may_run_jobs() noexcept {
  return this_worker().owner == nullptr || (in_simulation() && this_worker().current == nullptr);
}

}  // namespace forkline::detail
