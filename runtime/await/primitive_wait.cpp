// Waking a waiter, and timing a sample of wake-ups. waiter::suspend() is in cancel/context.cpp.
#include <forkline/detail/await/primitive_wait.hpp>

#include <algorithm>

#include "runtime/base/clock.hpp"

namespace forkline::detail {

std::uint32_t waiter::stamp_now() noexcept {
  // A 31-bit count of microseconds wraps after 35 minutes, but the difference between two stamps is
  // still right.
  return std::max(static_cast<std::uint32_t>(steady_now_ns() / 1000) << 1U, 2U) | woken;
}

std::optional<std::chrono::milliseconds> waiter::waiting_since() const noexcept {
  const std::uint32_t low = stamp_.load(std::memory_order_relaxed);
  if ((low & woken) != 0) return std::nullopt;
  return std::chrono::milliseconds(((std::uint64_t{stamp_high_} << 32U) | low) >> 1U);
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
  stamp_.store(woken, std::memory_order_relaxed);
  enqueue(*this);
}

// It is apart so that wake() needs no stack frame.
[[gnu::noinline]] void waiter::wake_timed() noexcept {
  stamp_.store(stamp_now(), std::memory_order_relaxed);
  enqueue(*this);
}

void waiter::leave_context() noexcept {
  where->remove_child(*this);
  const std::uint32_t stamp = stamp_.load(std::memory_order_relaxed);
  // A turn_wait may run without having been woken.
  if (stamp != woken && (stamp & woken) != 0) [[unlikely]] {
    this_worker().owner->record_wake_delay((stamp_now() - stamp) >> 1U);
  }
}

}  // namespace forkline::detail
