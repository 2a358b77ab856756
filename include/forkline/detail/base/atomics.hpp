// The atomics and fences that lock-free code is written against. The model checks substitute their
// own for `native_atomics`.
//
// Several handshakes here have two threads each store to one variable and then load the other's. At
// least one must see the other's store. That normally takes a full fence on both sides, because a
// processor may let a load overtake an earlier store. When one side runs all the time and the other
// rarely, the rare side can pay for both:
//
//   frequent side:  store A;  light_fence();  load B
//   rare side:      store B;  heavy_fence();  load A
//
// A light fence emits no instruction. It only stops the compiler from reordering the two accesses.
// A heavy fence is Linux's membarrier(2) system call, which interrupts every processor that is
// running a thread of this process, and makes it execute a full fence. If that interrupt comes
// after the frequent side's store, the rare side sees A. If it comes before, the frequent side sees
// B.
//
// A light fence therefore pairs only with a heavy fence, never with a full or another light one.
#pragma once

#include <atomic>
#include <cstddef>
#include <type_traits>

namespace forkline::detail {

inline constexpr std::size_t cache_line_size = 64;

// Relaxed loads and stores for hot paths such as a fork. At any atomic access, g++ forgets what it
// knows about memory and reloads it. On x86-64 a volatile access is the same instruction, and does
// not have that effect.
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

#if defined(__x86_64__) && defined(__LP64__) && !defined(FORKLINE_STANDARD_ATOMICS)
  /// This is what g++ makes of the standard fence, except in cold code. There it uses `mfence`, as
  /// clang does everywhere, which takes four times as long.
  static void full_fence() noexcept { asm volatile("lock orl $0, (%%rsp)" ::: "memory", "cc"); }
#else
// g++ warns that ThreadSanitizer ignores fences. That does no harm here: these fences only order a
// store before a load, and data is always published by a release that ThreadSanitizer does see.
#pragma GCC diagnostic push
#if defined(__SANITIZE_THREAD__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wtsan"
#endif
  static void full_fence() noexcept { std::atomic_thread_fence(std::memory_order_seq_cst); }
#pragma GCC diagnostic pop
#endif

  /// Costs nothing at run time, but acts as a full fence towards a heavy_fence() on another thread.
  static void light_fence() noexcept { std::atomic_signal_fence(std::memory_order_seq_cst); }
  /// Takes a few microseconds. Call it only after enable_heavy_fence() has returned true. Returns
  /// false, having ordered nothing, if the kernel is short of memory or a seccomp filter has since
  /// forbidden the call.
  [[nodiscard]] static bool heavy_fence() noexcept;
  /// Registers the process for membarrier. If this returns false, both sides must use full_fence().
  [[nodiscard]] static bool enable_heavy_fence() noexcept;
};

}  // namespace forkline::detail
