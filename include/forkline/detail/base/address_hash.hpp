// A hash for tables whose keys are addresses.
#pragma once

#include <cstdint>

namespace forkline::detail {

/// Fibonacci hashing, which spreads neighbouring addresses evenly over the leading bits.
[[nodiscard]] inline std::uint64_t address_hash(const void* address) noexcept {
  return std::uint64_t{reinterpret_cast<std::uintptr_t>(address)} * 0x9e37'79b9'7f4a'7c15U;
}

}  // namespace forkline::detail
