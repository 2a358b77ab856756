// How a task enters and leaves a runtime.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/cancel/context.hpp>

namespace forkline::detail {

/// The runtime of this worker. Elsewhere it throws a usage_error that names `function`.
[[nodiscard]] scheduler& current_scheduler(const char* function);

/// Counts `root` among the live tasks of the current runtime, and queues `first` in it.
/// Throws usage_error where there is no runtime.
void launch(task_root& root, runnable& first);

/// The same from any thread. Throws rejected_execution after shutdown.
void launch_on(scheduler& target, task_root& root, runnable& first);

/// Queues the first job of a task that has entered its context. Any thread.
void enqueue_spawned(runnable& first) noexcept;

/// Ends what launch() or launch_on() began. On a worker, whose context it resets.
void retire(task_root& root) noexcept;

/// Resets the worker's context, for a task whose own is about to go.
void leave_task() noexcept;

/// On a worker: tells a trace that the running task has a new name.
void task_was_renamed() noexcept;

}  // namespace forkline::detail
