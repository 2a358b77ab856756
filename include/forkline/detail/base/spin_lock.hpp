// A one-byte lock for sections of a few instructions.
#pragma once

#include <atomic>

namespace forkline::detail {

/// Unlocking is one store, so the next holder may destroy the lock at once.
class spin_lock {
public:
  // Acquire: pairs with the release in unlock().
  [[nodiscard, gnu::always_inline]] bool try_lock() noexcept {
    return !held_.exchange(true, std::memory_order_acquire);
  }
  [[gnu::always_inline]] void lock() noexcept {
    if (!try_lock()) [[unlikely]] {
      lock_contended();
    }
  }
  void unlock() noexcept { held_.store(false, std::memory_order_release); }

private:
  /// Spins, then yields, then sleeps: the holder may have lost its processor.
  void lock_contended() noexcept;

  std::atomic<bool> held_{false};
};

/// Holds a spin_lock. It spares the public headers <mutex>.
class [[nodiscard]] spin_guard {
public:
  [[gnu::always_inline]] explicit spin_guard(spin_lock& lock) noexcept : lock_(lock) {
    lock_.lock();
  }
  spin_guard(const spin_guard&) = delete;
  spin_guard& operator=(const spin_guard&) = delete;
  ~spin_guard() { lock_.unlock(); }

private:
  spin_lock& lock_;
};

inline void spin_pause() noexcept {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");  // Most cores spend no time on `yield`.
#endif
}

/// Leaves memory alone meanwhile.
inline void pause_for(unsigned pauses) noexcept {
  for (unsigned count = 0; count < pauses; ++count) spin_pause();
#if defined(__x86_64__)
  // Else the processor keeps guessing that the loop has ended and runs on into the caller's next
  // look, which takes the cache line from the very thread that it stands back for.
  __builtin_ia32_lfence();
#endif
}

}  // namespace forkline::detail
