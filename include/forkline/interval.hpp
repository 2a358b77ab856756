// interval: a timer that ticks at a steady period, without drift.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/sleep.hpp>

namespace forkline {

/// Decides when the next tick is due, after a tick was taken late.
enum class missed_ticks {
  burst,  ///< All the missed ticks are delivered at once.
  skip,   ///< The next tick is the first of the original schedule that is still in the future.
  delay,  ///< The next tick is a full period from now, and the schedule restarts there.
};

class interval;

namespace detail {

/// Returns when the next tick is due, given that the tick for `due` is being taken now.
/// `was_missed` says whether that tick was already due before anyone waited for it.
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

/// A source of periodic ticks. Only one task may use it at a time.
class interval {
public:
  /// The first tick is due one period from now. A period of zero or less is a `usage_error`.
  explicit interval(duration period, missed_ticks policy = missed_ticks::skip);

  /// Waits for the next tick, and yields the time at which it was due. The wait borrows the
  /// interval. If it is cancelled, it does not consume a tick.
  detail::tick_operation tick() noexcept { return detail::tick_operation(*this); }

private:
  friend detail::tick_operation;

  duration period_;
  missed_ticks policy_;
  time_point next_;
};

}  // namespace forkline
