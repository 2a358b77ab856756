// All that a channel's compiled code knows of the type of its values.
#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail {

struct value_traits {
  std::size_t size;
  std::size_t alignment;
  void (*move_to_storage)(void* storage, void* value);
  void (*move_to_optional)(void* optional, void* value);
  void (*destroy)(void* value) noexcept;  // Null if there is nothing to do.
};

template <class T>
void destroy_value(void* value) noexcept {
  std::destroy_at(static_cast<T*>(value));
}

template <class T>
inline constexpr value_traits traits_of = {
    sizeof(T),
    alignof(T),
    [](void* storage, void* value) { ::new (storage) T(std::move(*static_cast<T*>(value))); },
    [](void* optional, void* value) {
      static_cast<std::optional<T>*>(optional)->emplace(std::move(*static_cast<T*>(value)));
    },
    std::is_trivially_destructible_v<T> ? nullptr : &destroy_value<T>,
};

}  // namespace forkline::detail
