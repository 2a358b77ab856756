// A cancellation scope around a block of plain code. scoped_operation.hpp has that around an await.
#pragma once

#include <forkline/detail/await/worker_core.hpp>

namespace forkline::detail {

/// While this exists, the caller runs in it. The caller must be in a task. On a fiber or under
/// compute(), the destructor may run on another worker than the constructor did.
struct entered_scope : cancel_scope {
  explicit entered_scope(node_kind as) noexcept {
    enter(*this_worker().current, as);
    this_worker().current = this;
  }
  entered_scope(entered_scope&&) = delete;
  ~entered_scope() {
    this_worker().current = parent;
    leave();
  }
};

}  // namespace forkline::detail
