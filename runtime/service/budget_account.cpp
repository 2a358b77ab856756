#include <forkline/detail/service/budget_account.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>

#include "runtime/service/option_check.hpp"

namespace forkline::detail {

budget_account::budget_account(const attempt_budget& budget, std::string_view tool)
    : budget_(budget), balance_(static_cast<double>(budget.burst)) {
  const auto check = option_check(tool);
  check(std::isfinite(budget.ratio) && budget.ratio >= 0,
        "`budget.ratio` is negative or not finite: give the extra attempts that each call "
        "earns, such as 0.2");
  check(std::isfinite(budget.per_second) && budget.per_second >= 0,
        "`budget.per_second` is negative or not finite: give the extra attempts that each "
        "second earns, such as 10");
  check(budget.burst != 0, "`budget.burst` is 0: give at least 1, or `unbounded` for no budget");
}

bool budget_account::try_withdraw() {
  // Ten times 0.1 is a little less than 1 in floating point, and must still pay for an attempt.
  constexpr double rounding_error = 1e-9;
  if (budget_.burst == unbounded) return true;
  const spin_guard guard(lock_);
  const time_point time = now();
  const std::uint64_t count = calls.read();
  // The time goes back if the account is used by one simulation after another.
  const std::chrono::duration<double> elapsed = time - std::min(time, credited_until_);
  const double earned = (static_cast<double>(count - credited_calls_) * budget_.ratio) +
                        (elapsed.count() * budget_.per_second);
  credited_until_ = time;
  credited_calls_ = count;
  balance_ = std::min(balance_ + earned, static_cast<double>(budget_.burst));
  if (balance_ < 1 - rounding_error) return false;
  balance_ -= 1;
  return true;
}

void budget_account::refund() noexcept {
  const spin_guard guard(lock_);
  balance_ += 1;  // try_withdraw() caps it.
}

}  // namespace forkline::detail
