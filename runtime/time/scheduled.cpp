#include <forkline/detail/time/scheduled.hpp>
#include <forkline/errors.hpp>

#include <algorithm>
#include <utility>

#include "runtime/base/immortal.hpp"

namespace forkline::detail {

time_point due_after(duration delay) { return now() + std::max(delay, duration()); }

periodic_schedule::periodic_schedule(duration initial, duration period,
                                     std::optional<missed_ticks> policy)
    : due_(due_after(initial)), period_(period), policy_(policy) {}

periodic_schedule periodic_schedule::fixed_rate(duration initial, duration period,
                                                missed_ticks policy) {
  if (period <= duration()) {
    throw_usage_error("schedule_at_fixed_rate: period must be greater than zero");
  }
  return {initial, period, policy};
}

periodic_schedule periodic_schedule::fixed_delay(duration initial, duration delay) {
  if (delay <= duration()) {
    throw_usage_error("schedule_with_fixed_delay: delay must be greater than zero");
  }
  return {initial, delay, std::nullopt};
}

void periodic_schedule::run_started() {
  if (policy_) due_ = tick_after(due_, period_, *policy_, is_late_);
}

void periodic_schedule::run_ended() {
  const time_point present = now();
  if (!policy_) due_ = present + period_;
  is_late_ = due_ < present;
}

bool schedule_wait::attempt() noexcept {
  if (policy_ == at_shutdown::cancel) {
    on_shutdown_.emplace(where->nearest_scope->owner->shutdown_token(), context_canceller{where});
  }
  return false;
}

void report_job_failure(future_state<void>& completed, const task_root& root) noexcept {
  if (completed.status() != completion_status::exception) return;
  report_error(root, completed.exception());
  // This handler is never destroyed, because a future may outlive any static object.
  static const immortal<error_sink::element_type> ignore(std::in_place, [](std::exception_ptr) {});
  completed.sink = error_sink(error_sink(), &ignore.value);
}

}  // namespace forkline::detail
