// The real steady clock. forkline::now() differs from it in a simulation.
#pragma once

#include <chrono>
#include <cstdint>

namespace forkline::detail {

[[nodiscard]] inline std::int64_t steady_now_ns() noexcept {
  return std::chrono::steady_clock::now().time_since_epoch().count();
}

}  // namespace forkline::detail
