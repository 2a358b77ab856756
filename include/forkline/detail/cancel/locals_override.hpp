// How a plain function is given other task-locals than its caller's. See carry_locals.hpp.
#pragma once

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/entered_scope.hpp>
#include <forkline/detail/cancel/locals.hpp>

#include <optional>
#include <utility>

namespace forkline::detail {

/// While this exists, the calling code sees `innermost` in place of its own task-locals. In a task
/// that takes a new cancellation scope, because other branches share the caller's.
class locals_override {
public:
  explicit locals_override(const local_binding* innermost) noexcept {
    if (this_worker().current == nullptr) {
      hidden_ = std::exchange(locals_outside_tasks(), innermost);
    } else {
      values_.set_locals(scope_.emplace(node_kind::cancel_scope), innermost);
    }
  }
  locals_override(locals_override&&) = delete;
  ~locals_override() {
    if (!scope_) locals_outside_tasks() = hidden_;
  }

private:
  const local_binding* hidden_ = nullptr;  // Used outside a task.
  scope_values values_;                    // This and the next are used in a task.
  std::optional<entered_scope> scope_;
};

}  // namespace forkline::detail
