// Whether memory may be used again without going through free().
#pragma once

// Present if any part of the program was built with AddressSanitizer.
extern "C" [[gnu::weak]] void __asan_init();

namespace forkline::detail {

/// A free list would hide a use after free from it.
[[nodiscard]] inline bool has_address_sanitizer() noexcept { return &__asan_init != nullptr; }

}  // namespace forkline::detail
