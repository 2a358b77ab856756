#include <forkline/detail/base/spin_lock.hpp>

#include <chrono>
#include <thread>

namespace forkline::detail {

void spin_lock::lock_contended() noexcept {
  // One spin lasts far longer than a critical section. Backing off for that long lets the holder
  // take the lock many times in a row, while the data is still in its cache.
  constexpr unsigned pauses_per_spin = 128;
  constexpr unsigned spins = 8;
  constexpr unsigned yields = 16;  // A yield may not let the holder run, but a sleep does.
  for (unsigned attempt = 0;; ++attempt) {
    if (attempt < spins) {
      pause_for(pauses_per_spin);
    } else if (attempt < spins + yields) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
    if (!held_.load(std::memory_order_relaxed) && try_lock()) return;
  }
}

}  // namespace forkline::detail
