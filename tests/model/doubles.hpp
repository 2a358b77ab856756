// Test doubles for the layers that the scheduler calls: the I/O drivers and the diagnostics.
#pragma once

#include <forkline/promise.hpp>

namespace forkline::detail {

/// Makes this worker's driver set `done` the next time the worker or the monitor polls it. Call
/// this on a worker, and at most once in a run.
void complete_through_driver(promise<>& done) noexcept;

}  // namespace forkline::detail
