// A callback at a point in time, on the wheel of the worker that armed it.
#pragma once

#include <forkline/detail/time/timer_entry.hpp>
#include <forkline/duration.hpp>

namespace forkline::detail {

class timer_queue;

/// A point in time, or a span that counts from when the wait starts.
class deadline {
public:
  explicit deadline(time_point point) noexcept : span_(point.time_since_epoch()) {}
  explicit deadline(duration span) noexcept : span_(span), is_relative_(true) {}

  [[nodiscard]] time_point resolve() const { return (is_relative_ ? now() : time_point()) + span_; }

  /// Zero for a point in time.
  [[nodiscard]] duration span() const noexcept { return is_relative_ ? span_ : duration(); }

private:
  duration span_;
  bool is_relative_ = false;
};

/// Moving gives a timer that is not armed.
class timer : timer_entry {
public:
  /// On a worker. A deadline in the past is due at the next look at the wheel.
  void arm_timer(time_point due) noexcept;
  /// The same for a timer that seldom fires. A long span may count from the next look at the wheel.
  void arm_timeout(const deadline& limit) noexcept;
  /// Any thread, once it was armed. False if on_expiry() has been or is about to be called.
  [[nodiscard]] bool disarm_timer() noexcept;

protected:
  timer() noexcept : timer_entry() {}
  timer(timer&&) noexcept : timer() {}
  timer& operator=(timer&&) noexcept { return *this; }
  ~timer() = default;

private:
  friend timer_queue;

  /// With no lock held, on the worker or on the thread that stands in for it.
  virtual void on_expiry() noexcept = 0;

  timer_queue* queue_ = nullptr;
};

}  // namespace forkline::detail
