// Ends a driver's wait from another thread, with a system call only if it is really asleep.
//
// Both sides exchange one word. A ring that comes first is seen by begin_sleep(); one that comes
// later sees `asleep` and writes to the eventfd, which the driver waits on. The word remembers a
// ring, so it does not matter who consumes the eventfd's event, or when.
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

  // Acquire and release throughout: a sleeper that consumes a ring sees what was written before it.
  void wake() noexcept {
    if (state_.exchange(woken, std::memory_order_acq_rel) == asleep) signal();
  }
  /// False if it has woken. Call end_sleep() either way.
  [[nodiscard]] bool begin_sleep() noexcept {
    return state_.exchange(asleep, std::memory_order_acq_rel) != woken;
  }
  void end_sleep() noexcept { state_.exchange(awake, std::memory_order_acq_rel); }

  /// Makes fd() readable. The write cannot block or fail before the count reaches 2^64.
  void signal() const noexcept { ::eventfd_write(fd(), 1); }

private:
  enum state : std::uint8_t { awake, asleep, woken };

  // Blocking, because some kernels fail a ring's read of a non-blocking descriptor.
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
