// Waking a waiter, and timing a sample of wake-ups. waiter::suspend() is in cancel/context.cpp.
#include <forkline/detail/await/primitive_wait.hpp>

#include <algorithm>

#include "runtime/base/clock.hpp"

namespace forkline::detail {

std::uint32_t waiter::stamp_now() noexcept {
  // A 32-bit count of microseconds wraps after 71 minutes, but the difference between two stamps is
  // still right.
  return std::max(static_cast<std::uint32_t>(steady_now_ns() / 1000), woken_untimed + 1);
}

void waiter::wake() noexcept {
  // Reading the clock costs as much as the rest of a wake-up, so only some are timed. The period is
  // prime so that it does not keep picking the same wake-up of a loop.
  constexpr std::uint32_t timed_every = 61;
  [[gnu::tls_model("initial-exec")]] static thread_local constinit std::uint32_t until_timed = 1;
  if (--until_timed == 0) [[unlikely]] {
    until_timed = timed_every;
    return wake_timed();
  }
  woken_at_.store(woken_untimed, std::memory_order_relaxed);
  enqueue(*this);
}

// It is apart so that wake() needs no stack frame.
[[gnu::noinline]] void waiter::wake_timed() noexcept {
  woken_at_.store(stamp_now(), std::memory_order_relaxed);
  enqueue(*this);
}

void waiter::leave_context() noexcept {
  where->remove_child(*this);
  const std::uint32_t stamp = woken_at_.load(std::memory_order_relaxed);
  woken_at_.store(not_woken, std::memory_order_relaxed);
  if (stamp > woken_untimed) [[unlikely]] {
    this_worker().owner->record_wake_delay(stamp_now() - stamp);
  }
}

}  // namespace forkline::detail
