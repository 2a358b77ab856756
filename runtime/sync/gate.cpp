// The gate, and event and latch on top of it.
#include <forkline/detail/sync/gate.hpp>
#include <forkline/event.hpp>
#include <forkline/latch.hpp>

#include <algorithm>
#include <string>

namespace forkline {
namespace detail {

void gate::open() noexcept {
  wait_queue::section held(waiters_);
  // Release: pairs with the acquire in is_open().
  is_open_.store(true, std::memory_order_release);
  held.notify_all();
}

void gate::shut() noexcept {
  // With the lock, a task that resets and then looks for work sees all that an earlier set() meant.
  const wait_queue::section held(waiters_);
  is_open_.store(false, std::memory_order_relaxed);
}

bool gate_wait::arm() noexcept {
  wait_queue::section held(gate_->waiters_);
  if (gate_->is_open()) return false;
  held.push(*this);
  return true;
}

after_cancel gate_wait::on_cancel() noexcept {
  return wake_if(wait_queue::withdraw(&gate_->waiters_, *this, [](wait_queue::section&) {}));
}

}  // namespace detail

event::~event() {
  gate_.retire(
      "an event was destroyed while a task waited for it: set it, or cancel and await the task, "
      "first");
}

latch::~latch() {
  gate_.retire(
      "a latch was destroyed while a task waited for it: count it down, or cancel and await the "
      "task, first");
}

void latch::count_down(std::size_t count) {
  if (count == 0) return;
  std::size_t left = remaining_.load(std::memory_order_relaxed);
  // Release and acquire: each call pairs with the later ones, so the last publishes for them all.
  do {
    if (count > left) {
      throw usage_error("latch: `count` is " + std::to_string(count) + ", but only " +
                        std::to_string(left) + " remain: make the latch with the full count");
    }
  } while (!remaining_.compare_exchange_weak(left, left - count, std::memory_order_acq_rel,
                                             std::memory_order_relaxed));
  if (left == count) gate_.open();
}

std::size_t latch::remaining() const noexcept {
  // Whoever is told 0 may destroy the latch, so that waits until the gate is open.
  if (gate_.is_open()) return 0;
  return std::max<std::size_t>(remaining_.load(std::memory_order_relaxed), 1);
}

}  // namespace forkline
