// The protocol is described in detail/sync/condition_wait.hpp.
#include <forkline/condition_variable.hpp>

namespace forkline {
namespace detail {

bool condition_wait::arm() noexcept {
  lock_core& mutex = lock_core::of(*lock_);
  condition_node_.owner = this;
  wait_queue::guard(*waiters_).push(condition_node_);
  mutex.clear_taker();
  mutex.release(1);
  return true;
}

after_cancel condition_wait::on_cancel() noexcept {
  if (wait_queue::withdraw(waiters_, condition_node_)) {
    cancelled_ = true;
    relock();
  }
  return after_cancel::nothing;
}

void condition_wait::relock() noexcept {
  if (lock_->semaphore()->acquire_or_queue(*this)) wake();
}

void condition_wait::run() noexcept {
  lock_core::of(*lock_).record_taker();
  queued_wait::run();
}

void condition_wait::finish() const {
  if (lock_->count() == 0) throw_usage_error(unlocked_guard_message);
}

}  // namespace detail

condition_variable::~condition_variable() {
  waiters_.prepare_to_destroy(
      "a condition_variable was destroyed while a task waited for it: call notify_all(), or cancel "
      "and await the task, first");
}

void condition_variable::notify_one() noexcept {
  detail::wait_queue::guard locked(waiters_);
  if (locked.front() != nullptr) locked.notify_front();
}

void condition_variable::notify_all() noexcept { detail::wait_queue::guard(waiters_).notify_all(); }

}  // namespace forkline
