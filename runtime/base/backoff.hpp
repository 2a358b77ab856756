// Waiting for another thread to finish a short piece of work.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>

#include <chrono>
#include <thread>

namespace forkline::detail {

/// Spins at first, then yields and finally sleeps, because the other thread may have been
/// descheduled.
class backoff {
public:
  /// One spin lasts far longer than a critical section. Backing off for that long lets the holder
  /// of a lock take it many times in a row, while the data is still in its cache.
  static constexpr unsigned pauses_per_spin = 128;

  void wait() noexcept {
    constexpr unsigned spins = 8;
    constexpr unsigned yields = 16;  // A yield may not let the other thread run, but a sleep does.
    if (attempts_ < spins) {
      pause_for(pauses_per_spin);
    } else if (attempts_ < spins + yields) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
    ++attempts_;
  }

private:
  unsigned attempts_ = 0;
};

}  // namespace forkline::detail
