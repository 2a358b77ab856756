// Prefetching of memory that is about to be written.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// A prefetch never faults, so `bytes` may reach past the end of the object.
inline void prefetch(const void* start, std::size_t bytes) noexcept {
  const auto address = reinterpret_cast<std::uintptr_t>(start);
  for (std::size_t offset = 0; offset < bytes; offset += cache_line_size) {
    __builtin_prefetch(reinterpret_cast<const void*>(address + offset), 1);
  }
}

}  // namespace forkline::detail
