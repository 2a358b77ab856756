// The protocol is in detail/condition_wait.hpp.
#include <forkline/condition_variable.hpp>

namespace forkline {
namespace detail {

bool condition_wait::arm() noexcept {
  semaphore_core& mutex = *lock_->pool();
  listener_.owner = this;
  wait_queue::section(*waiters_).push(listener_);
  mutex.give(1);
  return true;
}

after_cancel condition_wait::on_cancel() noexcept {
  if (wait_queue::withdraw(waiters_, listener_, [](wait_queue::section&) {})) {
    cancelled_ = true;
    lock_again();
  }
  return after_cancel::nothing;
}

void condition_wait::lock_again() noexcept {
  if (lock_->pool()->take_or_queue(*this)) wake();
}

void condition_wait::finish() const {
  if (lock_->count() == 0) throw_usage_error(unlocked_guard_message);
}

}  // namespace detail

condition_variable::~condition_variable() {
  waiters_.retire(
      "a condition_variable was destroyed while a task waited for it: call notify_all(), or cancel "
      "and await the task, first");
}

void condition_variable::notify_one() noexcept {
  detail::wait_queue::section held(waiters_);
  if (held.front() != nullptr) held.notify_front();
}

void condition_variable::notify_all() noexcept {
  detail::wait_queue::section(waiters_).notify_all();
}

}  // namespace forkline
