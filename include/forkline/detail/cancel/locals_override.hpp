// How a plain function is given other task-locals than its caller's. See carry_locals.hpp.
#pragma once

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/locals.hpp>

#include <utility>

namespace forkline::detail {

/// While this exists, the calling code sees `innermost` in place of its own task-locals. In a task
/// that takes a new cancellation scope, because other branches share the caller's.
class locals_override {
public:
  explicit locals_override(const local_binding* innermost) noexcept
      : outer_(this_worker().current) {
    if (outer_ == nullptr) {
      hidden_ = std::exchange(locals_outside_tasks(), innermost);
      return;
    }
    scope_.enter(*outer_);
    values_.set_locals(scope_, innermost);
    this_worker().current = &scope_;
  }
  locals_override(locals_override&&) = delete;

  /// On a fiber, this may run on another worker than the constructor did.
  ~locals_override() {
    if (outer_ == nullptr) {
      locals_outside_tasks() = hidden_;
      return;
    }
    this_worker().current = outer_;
    scope_.leave();
  }

private:
  context* outer_;                         // Null outside a task.
  const local_binding* hidden_ = nullptr;  // Used outside a task.
  cancel_scope scope_;                     // This and the next are used in a task.
  scope_values values_;
};

}  // namespace forkline::detail
