// Counting the exceptions that are thrown.
#pragma once

namespace forkline::testing {

/// Returns how many exceptions all threads have thrown or rethrown so far.
long exceptions_thrown() noexcept;

}  // namespace forkline::testing
