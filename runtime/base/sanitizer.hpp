// Detects AddressSanitizer at run time.
#pragma once

// This symbol is defined if any part of the program was built with AddressSanitizer.
extern "C" [[gnu::weak]] void __asan_init();

namespace forkline::detail {

/// If this is true, do not recycle memory through a free list: that would hide a use after free.
[[nodiscard]] inline bool has_address_sanitizer() noexcept { return &__asan_init != nullptr; }

}  // namespace forkline::detail
