// Stops g++ from merging the moves of neighbouring words into one vector load and store.
//
// A processor cannot forward several recent narrow stores to one wide load. The load stalls until
// the stores have reached the cache, which costs about as much as a whole fork.
#pragma once

#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Acts like std::move, but forces a scalar that fits in a register to pass through one.
template <class T>
[[nodiscard, gnu::always_inline]] inline decltype(auto) move_singly(T& value) noexcept {
  if constexpr (std::is_scalar_v<T> && sizeof(T) <= sizeof(void*)) {
    std::remove_cv_t<T> copy = value;
    asm("" : "+r"(copy));
    return copy;
  } else {
    return std::move(value);
  }
}

}  // namespace forkline::detail
