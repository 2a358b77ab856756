// The event, and the latch, which is a counter that sets an event when it reaches zero.
//
// The event's flag changes only under the wait queue's lock. set() raises it and notifies every
// waiter, and a waiter checks it again under the lock before it queues, so no wake-up is lost.
//
// The flag is also read without the lock. A thread that sees it set may therefore destroy the event
// while set() still holds the lock. That is safe because the destructor takes the lock too.
#include <forkline/event.hpp>
#include <forkline/latch.hpp>

#include <algorithm>
#include <string>

namespace forkline {

bool detail::event_wait::arm() noexcept {
  wait_queue::guard locked(event_->waiters_);
  if (event_->is_set()) return !as_case().try_win();
  locked.push(*this);
  return true;
}

detail::after_cancel detail::event_wait::on_cancel() noexcept {
  return wake_if(wait_queue::withdraw(&event_->waiters_, *this));
}

event::~event() {
  waiters_.prepare_to_destroy(
      "an event was destroyed while a task waited for it: set it, or cancel and await the task, "
      "first");
}

void event::set() noexcept {
  detail::wait_queue::guard locked(waiters_);
  // Release: pairs with the acquire in is_set().
  is_set_.store(true, std::memory_order_release);
  locked.notify_all();
}

void event::reset() noexcept {
  // The lock orders this after any set() that it undoes. So a task that resets the event and then
  // looks for work sees all the work that such a set() announced.
  const detail::wait_queue::guard locked(waiters_);
  is_set_.store(false, std::memory_order_relaxed);
}

latch::~latch() {
  // The event's destructor would make the same check, but its message would not name the latch.
  reached_zero_.waiters_.prepare_to_destroy(
      "a latch was destroyed while a task waited for it: count it down, or cancel and await the "
      "task, first");
}

void latch::count_down(std::size_t count) {
  if (count == 0) return;
  std::size_t left = remaining_.load(std::memory_order_relaxed);
  // Release and acquire: each call pairs with the later ones, so the last call, which sets the
  // event, publishes the writes of all the callers.
  do {
    if (count > left) {
      throw usage_error("latch: `count` is " + std::to_string(count) + ", but only " +
                        std::to_string(left) + " remain: make the latch with the full count");
    }
  } while (!remaining_.compare_exchange_weak(left, left - count, std::memory_order_acq_rel,
                                             std::memory_order_relaxed));
  if (left == count) reached_zero_.set();
}

std::size_t latch::remaining() const noexcept {
  // A caller that is told 0 may destroy the latch. So report 1 until the last count_down() has set
  // the event.
  if (reached_zero_.is_set()) return 0;
  return std::max<std::size_t>(remaining_.load(std::memory_order_relaxed), 1);
}

}  // namespace forkline
