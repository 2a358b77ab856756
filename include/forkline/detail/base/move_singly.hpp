// Keeps g++ from moving neighbouring words as one vector. A load that is wider than the stores
// before it must wait until they have reached the cache, which costs as much as a fork.
#pragma once

#include <type_traits>
#include <utility>

namespace forkline::detail {

/// std::move, by way of a register if it fits one.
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
