#include <forkline/hedger.hpp>

#include "runtime/service/option_check.hpp"
#include "runtime/service/time_left.hpp"

namespace forkline {
namespace {

hedger_options checked(hedger_options options) {
  const auto check = detail::option_check("hedger");
  check(options.max_attempts != 0 && options.max_attempts <= hedger::attempt_limit,
        "`max_attempts` is not from 1 to 64: give the most attempts of a call, such as 2");
  check(options.delay.value_or(duration()) >= duration(),
        "`delay` is negative: give zero or more, or leave it out to have it measured");
  // The lower bound catches 0.95, which would hedge nearly every call.
  check(options.percentile >= 50 && options.percentile <= 100,
        "`percentile` is not from 50 to 100: give a percentage, such as 95");
  check(options.min_time_left >= duration(), "`min_time_left` is negative: give zero or more");
  return options;
}

}  // namespace

hedger::hedger(hedger_options options)
    : options_(checked(std::move(options))),
      account_(options_.budget, "hedger"),
      latencies_(options_.percentile) {}

std::optional<duration> hedger::delay() const noexcept {
  return options_.delay ? options_.delay : latencies_.estimate();
}

bool hedger::admit_hedge(detail::attempt_ticket& ticket) {
  if (!detail::has_more_time_than(options_.min_time_left)) {
    out_of_time_.add();
    return false;
  }
  if (ticket.try_take(account_)) return true;
  out_of_budget_.add();
  return false;
}

void hedger::record_success(std::size_t index, time_point call_start) noexcept {
  if (index != 0) wins_.add();
  // This measures the call and not the attempt that won. A slow attempt that was cancelled would
  // otherwise leave no sample, and the delay would keep falling.
  if (!options_.delay) latencies_.add(now() - call_start);
}

hedger_metrics hedger::metrics() const {
  return {
      .name = options_.name,
      .calls = account_.calls.read(),
      .hedges = account_.extra_attempts.read(),
      .wins = wins_.read(),
      .out_of_budget = out_of_budget_.read(),
      .out_of_time = out_of_time_.read(),
      .delay = delay().value_or(duration()),
  };
}

}  // namespace forkline
