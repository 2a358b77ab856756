// outside_wait.hpp describes the protocol.
#include <forkline/detail/await/outside_wait.hpp>

namespace forkline::detail {

// Acquire and release: arrive() and let_go() pair with each other, so that the side which comes
// second sees all that the first has done, and passes it on to the task.
void outside_wait::arrive() noexcept {
  if ((state_.fetch_or(has_arrived, std::memory_order_acq_rel) & is_held) == 0) wake();
}

bool outside_wait::let_go() noexcept {
  return (state_.fetch_and(has_arrived, std::memory_order_acq_rel) & has_arrived) != 0;
}

// Acquire: pairs with arrive(), and makes the completion visible.
bool outside_wait::is_over() const noexcept {
  return (state_.load(std::memory_order_acquire) & has_arrived) != 0;
}

bool outside_wait::await_arrival() noexcept {
  if (!is_over() && suspend(if_cancelled::end)) return false;
  if (std::exchange(cancelled_, false)) {
    if (can_interrupt() && !is_over()) interrupt();
    // The context is marked already, so no cancel() will visit this waiter.
    if (suspend(if_cancelled::wait)) return false;
  }
  spend_budget(this_worker());
  conclude();
  return true;
}

// Relaxed: the context's lock orders this after arm(), and so after the other side was started.
after_cancel outside_wait::on_cancel() noexcept {
  if (!can_interrupt()) return after_cancel::nothing;
  const bool is_too_late = (state_.fetch_or(is_held, std::memory_order_relaxed) & has_arrived) != 0;
  return is_too_late ? after_cancel::nothing : after_cancel::forward;
}

void outside_wait::forward_cancel() noexcept {
  if (!is_over()) interrupt();
  if (let_go()) wake();
}

void outside_wait::run() noexcept {
  leave_context();
  conclude();
  this_worker().next = out_;
}

}  // namespace forkline::detail
