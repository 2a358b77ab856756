#include <forkline/detail/future/future_wait.hpp>

namespace forkline::detail {

after_cancel future_waiter::stop_listening(after_cancel if_removed) noexcept {
  keeps_value_ = true;
  return state_->remove_listener(*this) ? if_removed : after_cancel::nothing;
}

void future_waiter::forward_cancel() noexcept {
  if (state_) {
    // A wait that starts in a cancelled context is cancelled even if its value is ready, as any
    // other wait would be. Only an exception is delivered all the same.
    drops_value_ = !state_->cancel() && state_->is_done() && !keeps_value_;
    // The copy keeps the state's lock alive if *this is woken and destroyed meanwhile.
    if (const auto state = state_; state->add_listener(*this)) return;
  }
  wake();
}

void future_waiter::pass_on_failure(slot_base& finished, slot_base& out, future_use use) noexcept {
  if (finished.status() == completion_status::cancelled) {
    if (cancel_requested(*where)) return out.set_cancelled();
    return out.set_exception(make_error<future_cancelled>(future_cancelled_message));
  }
  if (!finished.exception()) return out.set_usage_error(future_awaited_twice_message);
  // A sole awaiter takes the exception. A copy left in the state might be the last one, and be
  // freed by the producer's thread. ThreadSanitizer cannot see an exception's reference count, and
  // would report that as a race with the handler.
  out.set_exception(use == future_use::share ? finished.exception() : finished.release_exception());
}

}  // namespace forkline::detail
