#include "runtime/time/timer_queue.hpp"

namespace forkline::detail {

void timer_queue::arm(timer& entry, std::int64_t deadline_ns) noexcept {
  entry.queue_ = this;
  entry.deadline_ns = deadline_ns;
  const spin_guard guard(lock_);
  wheel_.arm(entry);
  if (deadline_ns < next_deadline_ns()) publish_deadline();
}

void timer_queue::arm_floating(timer& entry, std::int64_t span_ns) noexcept {
  entry.queue_ = this;
  entry.deadline_ns = span_ns;
  const spin_guard guard(lock_);
  wheel_.arm_floating(entry);
  may_have_floating_.store(true, std::memory_order_relaxed);
}

void timer_queue::anchor() noexcept {
  if (!may_have_floating_.load(std::memory_order_relaxed)) return;
  const spin_guard guard(lock_);
  may_have_floating_.store(false, std::memory_order_relaxed);
  wheel_.anchor(steady_now_ns());
  publish_deadline();
}

void timer_queue::anchor_early() noexcept {
  const spin_guard guard(lock_);
  // The flag stays set, so that the worker takes the lock in its own anchor(). Otherwise it could
  // find the flag clear, read an old `next_deadline_ns_`, and sleep past the timer.
  if (may_have_floating_.load(std::memory_order_relaxed)) wheel_.anchor(steady_now_ns());
}

bool timer_queue::disarm(timer& entry) noexcept {
  const spin_guard guard(lock_);
  if (!wheel_.disarm(entry)) return false;
  if (entry.deadline_ns <= next_deadline_ns() || wheel_.size() == 0) publish_deadline();
  return true;
}

void timer_queue::fire_due(std::int64_t now_ns) noexcept {
  anchor();
  while (next_deadline_ns() <= now_ns) {
    timer_entry* due = nullptr;
    {
      const spin_guard guard(lock_);
      due = wheel_.pop_due(now_ns);
      if (due != nullptr) ++fired_;
      publish_deadline();
    }
    if (due == nullptr) return;
    static_cast<timer*>(due)->on_expiry();
  }
}

std::size_t timer_queue::size() noexcept {
  const spin_guard guard(lock_);
  return wheel_.size();
}

std::uint64_t timer_queue::fired() noexcept {
  const spin_guard guard(lock_);
  return fired_;
}

}  // namespace forkline::detail
