// The running balance of an attempt_budget.
//
// Most calls need no extra attempt, so a call only counts itself, with no lock and no clock. What
// the calls and the time have earned is added when an extra attempt is asked for. Nothing was taken
// in between, so capping the sum gives the balance that capping each step would have.
#pragma once

#include <forkline/attempt_budget.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/duration.hpp>

#include <atomic>
#include <cstdint>
#include <string_view>
#include <utility>

namespace forkline::detail {

/// A count for metrics. Any thread may use it, and it orders nothing.
class event_count {
public:
  void add() noexcept { count_.fetch_add(1, std::memory_order_relaxed); }
  [[nodiscard]] std::uint64_t read() const noexcept {
    return count_.load(std::memory_order_relaxed);
  }

private:
  std::atomic<std::uint64_t> count_{0};
};

/// Any thread may use it.
class budget_account {
public:
  /// Throws a `usage_error` that names `tool` if `budget` is not valid.
  budget_account(const attempt_budget& budget, std::string_view tool);

  event_count calls;
  event_count extra_attempts;

private:
  friend class attempt_ticket;

  [[nodiscard]] bool try_withdraw();
  void refund() noexcept;

  const attempt_budget budget_;

  // Guarded by lock_.
  spin_lock lock_;
  double balance_;
  std::uint64_t credited_calls_ = 0;
  time_point credited_until_;
};

/// Holds what the budget has granted for one extra attempt. If the attempt never starts, because
/// its call is cancelled first, the destructor gives that back.
class attempt_ticket {
public:
  attempt_ticket() = default;
  attempt_ticket(const attempt_ticket&) = delete;
  attempt_ticket& operator=(const attempt_ticket&) = delete;
  ~attempt_ticket() {
    if (account_ != nullptr) account_->refund();
  }

  /// The ticket must be empty. Returns false if the budget has run out.
  [[nodiscard]] bool try_take(budget_account& account) {
    if (account.try_withdraw()) account_ = &account;
    return account_ != nullptr;
  }
  /// Call this as an attempt starts. It empties the ticket. A first attempt's is empty already.
  void spend() noexcept {
    if (account_ != nullptr) std::exchange(account_, nullptr)->extra_attempts.add();
  }

private:
  budget_account* account_ = nullptr;
};

}  // namespace forkline::detail
