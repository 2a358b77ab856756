// Trying many seeds, on one thread or on several.
#pragma once

#include <forkline/simulate.hpp>

#include <cstddef>
#include <optional>

namespace forkline::detail {

/// Returns the first seed of the range that fails, however many threads there are. The calling
/// thread is one of them.
[[nodiscard]] std::optional<seed_failure> first_failing_seed(seed_range seeds, std::size_t threads,
                                                             const simulation_body& body);

/// Throws `usage_error`, which names `function`, if a search cannot start.
void check_search(const char* function, seed_range seeds);

}  // namespace forkline::detail
