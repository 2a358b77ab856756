// Starts a task that carries on work which a runtime has accepted already.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/cancel/context.hpp>
#include <forkline/runtime_handle.hpp>

namespace forkline::detail {

/// Returns true if the caller is code that runs on a worker of the visited runtime.
[[nodiscard]] bool is_inside(const runtime_visit& visit) noexcept;

/// Like launch(), from any thread, but shutdown() does not refuse it: a task that is still running
/// may be waiting for this one. Returns false once the runtime's last task has ended.
[[nodiscard]] bool try_launch_late(const runtime_visit& visit, task_root& root, runnable& first);

}  // namespace forkline::detail
