// Cheap random choices, with which races and selects keep one child from starving another.
#pragma once

#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// Returns a number that is less than `count`, which is from 1 to 2³². Each thread has a sequence
/// of its own, which is the same in every run.
[[nodiscard]] std::size_t fair_draw(std::size_t count) noexcept;

/// Restarts the calling thread's sequence. A simulation calls it, so that its seed decides.
void seed_fair_draws(std::uint64_t seed) noexcept;

}  // namespace forkline::detail
