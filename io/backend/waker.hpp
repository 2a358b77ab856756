// Lets another thread end a driver's wait. It makes a system call only if the driver is asleep.
//
// A wake must not be lost while the driver is going to sleep, so both sides exchange the same word.
// If wake() comes first, begin_sleep() sees `woken` and the driver does not sleep. If it comes
// later, it sees `asleep` and writes to the eventfd that the driver waits on. The word itself
// remembers the wake, so it does not matter who consumes the eventfd's event, or when.
#pragma once

#include "io/backend/unique_fd.hpp"
#include "runtime/time/timer_queue.hpp"

#include <sys/eventfd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <ctime>

namespace forkline::detail {

class waker {
public:
  [[nodiscard]] int fd() const noexcept { return event_.get(); }

  // Every exchange is acquire and release, so a driver that consumes a wake sees what was written
  // before it.
  void wake() noexcept {
    // The write cannot block or fail before the count reaches 2^64.
    if (state_.exchange(woken, std::memory_order_acq_rel) == asleep) ::eventfd_write(fd(), 1);
  }
  /// Returns false if a wake is pending, and the driver must then not sleep. Call end_sleep()
  /// either way.
  [[nodiscard]] bool begin_sleep() noexcept {
    return state_.exchange(asleep, std::memory_order_acq_rel) != woken;
  }
  void end_sleep() noexcept { state_.exchange(awake, std::memory_order_acq_rel); }

private:
  enum state : std::uint8_t { awake, asleep, woken };

  unique_fd event_{::eventfd(0, EFD_CLOEXEC), "forkline: eventfd"};
  std::atomic<state> state_{awake};
};

inline constexpr std::int64_t no_deadline = timer_wheel::never;

[[nodiscard]] inline timespec time_until(std::int64_t deadline_ns) noexcept {
  const std::int64_t start = steady_now_ns();
  const std::int64_t left = std::max(deadline_ns, start) - start;
  return {.tv_sec = left / std::nano::den, .tv_nsec = left % std::nano::den};
}

}  // namespace forkline::detail
