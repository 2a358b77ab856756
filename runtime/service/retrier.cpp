#include <forkline/retrier.hpp>
#include <forkline/this_task.hpp>

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "runtime/service/option_check.hpp"
#include "runtime/service/time_left.hpp"
#include "runtime/simulation/seeded_random.hpp"

namespace forkline {
namespace {

retrier_options checked(retrier_options options) {
  const auto check = detail::option_check("retrier");
  check(options.max_attempts != 0,
        "`max_attempts` is 0: it counts the first attempt, so give at least 1");
  check(options.initial_delay >= duration(), "`initial_delay` is negative: give zero or more");
  check(std::isfinite(options.multiplier) && options.multiplier >= 1,
        "`multiplier` is less than 1 or not finite: give 1 for a fixed delay, or more");
  check(options.max_delay >= options.initial_delay,
        "`max_delay` is less than `initial_delay`: raise it");
  check(options.jitter >= 0 && options.jitter <= 1,
        "`jitter` is not from 0 to 1: give the fraction by which a delay may be shortened");
  check(options.min_time_left >= duration(), "`min_time_left` is negative: give zero or more");
  return options;
}

/// Returns a random number that is at least 0 and less than 1. A simulation draws it from its seed.
/// Otherwise it comes from the clock's nanoseconds and the address of the caller's state. Those
/// differ between tasks and between processes, even forked ones, which would share a generator.
double random_fraction(const void* call) {
  const auto time = static_cast<std::uint64_t>(now().time_since_epoch().count());
  const std::uint64_t place = detail::seeded_random(reinterpret_cast<std::uintptr_t>(call)).draw();
  const std::uint64_t bits =
      detail::seeded_random(detail::seed_from_simulation(time ^ place)).draw();
  return static_cast<double>(bits >> 11) * 0x1p-53;  // A double has 53 bits of precision.
}

}  // namespace

retrier::retrier(retrier_options options)
    : options_(checked(std::move(options))), account_(options_.budget, "retrier") {}

std::optional<duration> retrier::plan_retry(progress& call, detail::verdict last) {
  using detail::attempt_end;
  const auto give_up = [](detail::event_count& reason) {
    reason.add();
    return std::nullopt;
  };
  if (last.end == attempt_end::success && call.index != 0) recovered_.add();
  if (last.end == attempt_end::success || last.end == attempt_end::cancelled) return std::nullopt;
  if (last.end != attempt_end::retryable) return give_up(not_retryable_);
  if (call.index + 1 == options_.max_attempts) return give_up(out_of_attempts_);
  if (last.least_delay > options_.max_delay) return give_up(out_of_time_);

  // Callers whom a server has told to wait equally long must not return together either. So their
  // jitter is added to that time.
  const duration spread = call.backoff * options_.jitter;
  const duration shortest = std::max(call.backoff - spread, last.least_delay);
  const duration delay = std::min(shortest + spread * random_fraction(&call), options_.max_delay);
  if (!detail::has_more_time_than(delay + options_.min_time_left)) return give_up(out_of_time_);
  if (this_task::is_cancelled()) return std::nullopt;
  if (!call.ticket.try_take(account_)) return give_up(out_of_budget_);

  ++call.index;
  call.backoff = std::min(call.backoff * options_.multiplier, options_.max_delay);
  return delay;
}

retrier_metrics retrier::metrics() const {
  return {
      .name = options_.name,
      .calls = account_.calls.read(),
      .retries = account_.extra_attempts.read(),
      .recovered = recovered_.read(),
      .not_retryable = not_retryable_.read(),
      .out_of_attempts = out_of_attempts_.read(),
      .out_of_budget = out_of_budget_.read(),
      .out_of_time = out_of_time_.read(),
  };
}

}  // namespace forkline
