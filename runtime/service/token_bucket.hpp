// A token bucket's arithmetic. It has no lock, and time is passed in.
#pragma once

#include <forkline/duration.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <optional>

namespace forkline::detail {

/// Its balance grows steadily up to a capacity. It is negative while more tokens have been taken
/// than were there.
class token_bucket {
public:
  /// It starts full.
  token_bucket(double ns_per_token, double capacity) noexcept
      : ns_per_token_(ns_per_token), capacity_(capacity), balance_(capacity) {}

  [[nodiscard]] double balance_at(time_point present) const noexcept {
    if (!refilled_ || present <= *refilled_) return balance_;
    const auto elapsed_ns = static_cast<double>((present - *refilled_).count());
    return std::min(capacity_, balance_ + (elapsed_ns / ns_per_token_));
  }

  /// Brings the balance up to date, which the members below rely on.
  void refill(time_point present) noexcept {
    balance_ = balance_at(present);
    refilled_ = present;
  }

  /// Returns how long the balance takes to reach `wanted`. It rounds to the nearest nanosecond, so
  /// that an error in the last digit of the balance causes no wait.
  [[nodiscard]] duration time_until(double wanted) const noexcept {
    const double ns = std::round((wanted - balance_) * ns_per_token_);
    return std::chrono::duration<double, std::nano>(std::max(ns, 0.0));
  }

  void take(double count) noexcept { balance_ -= count; }
  void give_back(double count) noexcept { balance_ = std::min(capacity_, balance_ + count); }
  void set_ns_per_token(double ns) noexcept { ns_per_token_ = ns; }

private:
  double ns_per_token_;
  double capacity_;
  double balance_;
  // Empty until the first use, because a bucket may be made outside the simulation that uses it.
  std::optional<time_point> refilled_;
};

}  // namespace forkline::detail
