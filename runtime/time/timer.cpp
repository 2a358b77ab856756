// The clock that tasks see, the arming of timers on the current worker, and the wait behind
// sleep_for().
#include <forkline/sleep.hpp>

#include "runtime/time/timer_queue.hpp"

namespace forkline {

time_point now() {
  const detail::executor* owner = detail::this_worker().owner;
  return owner != nullptr ? owner->now() : std::chrono::steady_clock::now();
}

namespace detail {

void timer::arm_timer(time_point due) noexcept {
  this_worker().timers->arm(*this, due.time_since_epoch().count());
}

void timer::arm_timeout(const deadline& limit) noexcept {
  // A floating timer (see timer_queue.hpp) counts from the worker's next poll. That is at most a
  // few of the monitor's ticks away, which is less than a hundredth of this span.
  constexpr duration shortest_floating = std::chrono::seconds(1);
  if (limit.span() < shortest_floating || in_simulation()) return arm_timer(limit.resolve());
  this_worker().timers->arm_floating(*this, limit.span().nanoseconds());
}

void timer::anchor_timer() noexcept { queue_->anchor_early(); }

bool timer::disarm_timer() noexcept { return queue_->disarm(*this); }

bool timer_wait::arm() noexcept {
  arm_timer(end_.resolve());
  return true;
}

after_cancel timer_wait::on_cancel() noexcept {
  return disarm_timer() ? after_cancel::wake : after_cancel::nothing;
}

}  // namespace detail
}  // namespace forkline
