// The real steady clock. In a simulation, forkline::now() returns virtual time and this does not.
#pragma once

#include <chrono>
#include <cstdint>

namespace forkline::detail {

[[nodiscard]] inline std::int64_t steady_now_ns() noexcept {
  return std::chrono::steady_clock::now().time_since_epoch().count();
}

}  // namespace forkline::detail
