// Watching a runtime of one worker from outside, so that a worker that is held hangs no check.
#pragma once

#include <forkline/runtime.hpp>

#include <chrono>
#include <functional>

namespace forkline::testing::matrix {

/// How long to wait for something that must happen. Only a failing cell waits this long. It is
/// 20 s, unless FORKLINE_MATRIX_PATIENCE_MS says otherwise.
std::chrono::milliseconds patience();

/// Returns false if the condition has not come true within patience().
bool comes_true(const std::function<bool()>& condition);

/// Returns true if a new task gets to run.
bool runs_another_task(runtime& pool);

/// Returns true if the process comes to rest: for a while no other thread wants a processor, and
/// the runtime's counters stand still. This does not depend on how busy the machine is.
bool comes_to_rest(const runtime& pool);

/// Keeps the worker busy while it calls `action`.
void while_worker_is_busy(runtime& pool, const std::function<void()>& action);

}  // namespace forkline::testing::matrix
