// A one-byte lock for critical sections of a few instructions.
#pragma once

#include <atomic>

namespace forkline::detail {

/// unlock() is a single store and touches nothing afterwards, so the next holder may destroy the
/// lock at once.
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
  /// Spins at first, then yields and finally sleeps, because the holder may have been descheduled.
  void lock_contended() noexcept;

  std::atomic<bool> held_{false};
};

/// A std::lock_guard for a spin_lock, so that the public headers need not include <mutex>.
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

/// Tells the processor that this thread is busy-waiting.
inline void spin_pause() noexcept {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");  // On most cores, the `yield` instruction causes no delay.
#endif
}

/// Busy-waits for that many pauses, without touching memory.
inline void pause_for(unsigned pauses) noexcept {
  for (unsigned count = 0; count < pauses; ++count) spin_pause();
#if defined(__x86_64__)
  // Without this, the processor keeps predicting that the loop has ended, and speculatively runs
  // the caller's next load. That takes the cache line from the very thread that we are waiting for.
  __builtin_ia32_lfence();
#endif
}

}  // namespace forkline::detail
