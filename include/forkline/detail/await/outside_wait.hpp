// A wait for work that runs outside forkline, such as another library's operation.
//
// The other side may use the task's memory until it calls arrive(), so the wait never ends before
// that. A cancellation only calls interrupt(), which asks the other side to finish early, and which
// may use the task's memory too. The other side may arrive at any moment and on any thread: inside
// the call that starts it, while the task is suspending, inside interrupt(), or much later.
//
// One word has two bits. `has_arrived` is the other side's. `is_held` says that our side is still
// using the wait: the task holds it until it is armed, and a canceller while it interrupts. Whoever
// leaves the word arrived and not held continues the task, and that happens exactly once:
//
// - arm() clears `is_held`. If the other side has arrived, the task goes on without suspending.
// - arrive() sets `has_arrived`, and wakes the task unless the wait is held.
// - on_cancel() sets `is_held`. If the other side has arrived, that has woken the task already.
// - forward_cancel() interrupts, clears `is_held`, and wakes the task if the other side has
//   arrived.
//
// A task that is cancelled before it can suspend still holds the wait, and interrupts by itself.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

#include <atomic>
#include <cstdint>
#include <utility>

namespace forkline::detail {

class outside_wait : public waiter {
public:
  /// The other side calls this exactly once, as its last use of the task's memory.
  void arrive() noexcept;

protected:
  outside_wait() = default;
  outside_wait(outside_wait&&) noexcept : outside_wait() {}
  outside_wait& operator=(outside_wait&& other) noexcept {
    waiter::operator=(std::move(other));
    state_.store(is_held, std::memory_order_relaxed);
    return *this;
  }
  ~outside_wait() = default;

  /// Call this before the other side is started.
  void prepare(slot_base& out) noexcept {
    out_ = &out;
    where = this_worker().current;
  }
  /// Call this after the other side has been started. It returns what operation::start() must.
  [[nodiscard]] bool await_arrival() noexcept;

  /// If this is false, a cancellation leaves the wait alone.
  [[nodiscard]] virtual bool can_interrupt() const noexcept { return false; }
  /// Asks the other side to finish early. It is called at most once, on any thread, with no lock
  /// held. The other side may be arriving at the same time.
  virtual void interrupt() noexcept {}
  /// Runs on the task's worker, just before the task continues.
  virtual void conclude() noexcept = 0;

private:
  static constexpr std::uint8_t is_held = 1;
  static constexpr std::uint8_t has_arrived = 2;

  /// Clears `is_held`, and returns true if the other side has arrived.
  [[nodiscard]] bool let_go() noexcept;
  [[nodiscard]] bool is_over() const noexcept;

  bool arm() noexcept final { return !let_go(); }
  after_cancel on_cancel() noexcept final;
  void forward_cancel() noexcept final;
  void run() noexcept final;

  std::atomic<std::uint8_t> state_{is_held};
};

}  // namespace forkline::detail
