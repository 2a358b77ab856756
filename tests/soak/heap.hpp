// How much of the heap is in use.
#pragma once

#include <malloc.h>

#include <cstddef>

// This function exists only under a sanitizer, whose heap mallinfo2() does not see.
extern "C" [[gnu::weak]] std::size_t __sanitizer_get_current_allocated_bytes();

namespace soak {

inline std::size_t heap_bytes() {
  if (&__sanitizer_get_current_allocated_bytes != nullptr) {
    return __sanitizer_get_current_allocated_bytes();
  }
  const auto usage = mallinfo2();
  return usage.uordblks + usage.hblkhd;
}

}  // namespace soak
