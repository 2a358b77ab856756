#include <forkline/detail/await/turn_wait.hpp>

#include <utility>

namespace forkline::detail {

bool turn_wait::wait_in(turn_queue& queue, bool at_front, if_cancelled policy) noexcept {
  queue_ = &queue;
  goes_to_front_ = at_front;
  if (suspend(policy)) return true;
  queue_ = nullptr;
  return false;
}

void turn_wait::end_wait() noexcept {
  if (queue_ == nullptr) return;
  leave_context();
  queue_ = nullptr;
}

bool turn_wait::arm() noexcept {
  const spin_guard guard(queue_->lock_);
  goes_to_front_ ? queue_->waits_.push_front(*this) : queue_->waits_.push_back(*this);
  store_relaxed(queue_->size_, queue_->size() + 1);
  is_queued_ = true;
  return true;
}

after_cancel turn_wait::on_cancel() noexcept {
  const spin_guard guard(queue_->lock_);
  if (!is_queued_) return after_cancel::nothing;
  queue_->remove(*this);
  return after_cancel::wake;
}

turn_wait* turn_queue::pop() noexcept {
  if (size() == 0) return nullptr;
  const spin_guard guard(lock_);
  turn_wait* const first = waits_.front();
  if (first != nullptr) remove(*first);
  return first;
}

turn_wait* turn_queue::pop_back() noexcept {
  const spin_guard guard(lock_);
  if (waits_.empty()) return nullptr;
  turn_wait& last = waits_.back();
  remove(last);
  return &last;
}

void turn_queue::remove(turn_wait& queued) noexcept {
  waits_.remove(queued);
  store_relaxed(size_, size() - 1);
  queued.is_queued_ = false;
}

}  // namespace forkline::detail
