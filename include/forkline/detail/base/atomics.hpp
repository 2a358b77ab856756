// The atomics that lock-free code is written against. A model checker supplies its own.
#pragma once

#include <atomic>
#include <cstddef>
#include <type_traits>

namespace forkline::detail {

inline constexpr std::size_t cache_line_size = 64;

// Relaxed accesses for the path of a fork. g++ forgets all that it knows of memory at any atomic
// access, and reloads it; a volatile one is the same instruction and spares that.
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
template <class T>
[[nodiscard, gnu::always_inline]] inline T load_relaxed(const std::atomic<T>& word) noexcept {
  static_assert(std::is_scalar_v<T> && sizeof word == sizeof(T));
  return reinterpret_cast<const volatile T&>(word);
}
template <class T>
[[gnu::always_inline]] inline void store_relaxed(std::atomic<T>& word,
                                                 std::type_identity_t<T> value) noexcept {
  static_assert(std::is_scalar_v<T> && sizeof word == sizeof(T));
  reinterpret_cast<volatile T&>(word) = value;
}
#else
[[nodiscard, gnu::always_inline]] inline auto load_relaxed(const auto& word) noexcept {
  return word.load(std::memory_order_relaxed);
}
[[gnu::always_inline]] inline void store_relaxed(auto& word, auto value) noexcept {
  word.store(value, std::memory_order_relaxed);
}
#endif

struct native_atomics {
  template <class T>
  using atomic = std::atomic<T>;

// ThreadSanitizer ignores fences, and g++ says so. Ours only order a store before a load; data is
// always published by a release that it does see.
#pragma GCC diagnostic push
#if defined(__SANITIZE_THREAD__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wtsan"
#endif
  static void full_fence() noexcept { std::atomic_thread_fence(std::memory_order_seq_cst); }
#pragma GCC diagnostic pop

  /// Costs nothing, and acts as a full fence towards a heavy_fence() on another thread.
  static void light_fence() noexcept { std::atomic_signal_fence(std::memory_order_seq_cst); }
  /// membarrier(2): a few microseconds. Only after enable_heavy_fence() returned true. False if
  /// the kernel is short of memory, or a seccomp filter has forbidden it since.
  [[nodiscard]] static bool heavy_fence() noexcept;
  [[nodiscard]] static bool enable_heavy_fence() noexcept;
};

}  // namespace forkline::detail
