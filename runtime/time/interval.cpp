#include <forkline/errors.hpp>
#include <forkline/interval.hpp>

#include <utility>

namespace forkline {

interval::interval(duration period, missed_ticks policy)
    : period_(period), policy_(policy), next_(now() + period) {
  if (period.nanoseconds() <= 0) {
    detail::throw_usage_error("an interval's period must be greater than zero");
  }
}

time_point detail::tick_after(time_point due, duration period, missed_ticks policy,
                              bool was_missed) {
  if (policy == missed_ticks::skip) {
    const std::chrono::nanoseconds step = period;
    return due + ((now() - due) / step * step) + period;
  }
  return (policy == missed_ticks::delay && was_missed ? now() : due) + period;
}

bool detail::tick_operation::attempt() noexcept {
  end_ = deadline(source_->next_);
  was_missed_ = source_->next_ < now();
  return false;
}

time_point detail::tick_operation::finish() {
  time_point& next = source_->next_;
  return std::exchange(next, tick_after(next, source_->period_, source_->policy_, was_missed_));
}

}  // namespace forkline
