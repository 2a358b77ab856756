// Timers and futures as cases of a select. The protocol is in detail/select/select_wait.hpp.
#include <forkline/detail/select/cases.hpp>

#include "runtime/base/backoff.hpp"

namespace forkline::detail {

bool timer_case::arm_until(deadline end) noexcept {
  const time_point due = end.resolve();
  if (end.span().nanoseconds() <= 0 && due <= now()) return try_win();
  is_running_.store(true, std::memory_order_relaxed);
  arm_timer(due);
  return false;
}

void timer_case::on_expiry() noexcept {
  if (try_win()) return select->wake();
  // Release: pairs with the acquire in withdraw(). *this may be gone from here on.
  is_running_.store(false, std::memory_order_release);
}

void timer_case::withdraw() noexcept {
  // Acquire: pairs with the release in on_expiry().
  const auto is_running = [this] { return is_running_.load(std::memory_order_acquire); };
  if (!is_running() || disarm_timer()) return;
  // Another thread is about to call on_expiry(), which needs no lock but that of the choice.
  for (backoff delay; is_running();) delay.wait();
}

bool future_case::arm() noexcept {
  if (state_ != nullptr && state_->add_listener(*this)) return false;
  return try_win();
}

// on_done() runs under the state's lock, so it has returned once remove_listener() has.
void future_case::withdraw() noexcept {
  if (state_ != nullptr) static_cast<void>(state_->remove_listener(*this));
}

void future_case::on_done() noexcept {
  if (try_win()) select->wake();
}

}  // namespace forkline::detail
