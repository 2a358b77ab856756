// interval: ticks at a steady period, without drift.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/sleep.hpp>

namespace forkline {

/// What follows a tick that was taken late.
enum class missed_ticks {
  burst,  ///< Every missed tick, at once.
  skip,   ///< The next tick of the original schedule that is still ahead.
  delay,  ///< A full period; the schedule starts anew.
};

class interval;

namespace detail {

/// What follows the tick of `due`, taken now. `was_missed`: it was due before anyone waited for it.
[[nodiscard]] time_point tick_after(time_point due, duration period, missed_ticks policy,
                                    bool was_missed);

class [[nodiscard]] tick_operation final
    : public primitive_wait<tick_operation, time_point, timer_wait> {
public:
  explicit tick_operation(interval& source) noexcept
      : primitive_wait(deadline(time_point())), source_(&source) {}

  bool attempt() noexcept;
  time_point finish();

private:
  interval* source_;
  bool was_missed_ = false;
};

}  // namespace detail

/// For one task at a time.
class interval {
public:
  /// A period of zero or less is a `usage_error`.
  explicit interval(duration period, missed_ticks policy = missed_ticks::skip);

  /// Yields the time at which the tick was due; the first is one period from construction. It
  /// borrows the interval. A cancelled wait takes no tick.
  detail::tick_operation tick() noexcept { return detail::tick_operation(*this); }

private:
  friend detail::tick_operation;

  duration period_;
  missed_ticks policy_;
  time_point next_;
};

}  // namespace forkline
