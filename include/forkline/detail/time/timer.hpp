// A timer calls a virtual function at a point in time. It is kept in the timer queue of the worker
// that armed it; see runtime/time/timer_queue.hpp.
#pragma once

#include <forkline/detail/time/timer_entry.hpp>
#include <forkline/duration.hpp>

namespace forkline::detail {

class timer_queue;

/// When a wait should finish: at a point in time, or after a span that counts from the wait's
/// start.
class deadline {
public:
  explicit deadline(time_point point) noexcept : span_(point.time_since_epoch()) {}
  explicit deadline(duration span) noexcept : span_(span), is_relative_(true) {}

  /// Returns the point in time. A span counts from this call.
  [[nodiscard]] time_point resolve() const { return (is_relative_ ? now() : time_point()) + span_; }

  /// Returns the span, or zero if this is a point in time.
  [[nodiscard]] duration span() const noexcept { return is_relative_ ? span_ : duration(); }

private:
  duration span_;
  bool is_relative_ = false;
};

/// The base of anything that waits for a time. An armed timer must not be moved or destroyed. A
/// move copies no state, so the new timer is not armed.
class timer : timer_entry {
public:
  /// Arms the timer. Only a worker may call this. If `due` is in the past, the timer fires at the
  /// worker's next poll.
  void arm_timer(time_point due) noexcept;
  /// Like arm_timer(), for a timer that seldom fires. To avoid reading the clock, a long span may
  /// count from the worker's next poll and not from now.
  void arm_timeout(const deadline& limit) noexcept;
  /// Returns true if it stopped the timer, and false if on_expiry() has been or is about to be
  /// called. Any thread may call this once the timer has been armed.
  [[nodiscard]] bool disarm_timer() noexcept;

protected:
  timer() noexcept : timer_entry() {}
  timer(timer&&) noexcept : timer() {}
  timer& operator=(timer&&) noexcept { return *this; }
  ~timer() = default;

  /// Makes an armed timer start counting, if it has not yet. Any thread may call this.
  void anchor_timer() noexcept;
  /// Returns when the timer is due. A call of anchor_timer() must have happened before.
  [[nodiscard]] time_point timer_deadline() const noexcept {
    return time_point(std::chrono::nanoseconds(deadline_ns));
  }

private:
  friend timer_queue;

  /// Called on the worker that armed the timer, or on the monitor's thread if that worker is stuck.
  /// No lock of the timer queue or of the cancellation tree is held.
  virtual void on_expiry() noexcept = 0;

  timer_queue* queue_ = nullptr;
};

}  // namespace forkline::detail
