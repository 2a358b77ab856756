// A select is one primitive wait with several sources. Exactly one of its cases takes effect.
//
// The cases share a choice (detail/sync/choice.hpp), which the first to be ready wins. Cancellation
// competes for the same choice, so a select that completes as cancelled has had no effect.
//
// 1. The select arms its cases one by one, in the stated order or in a random one. Each either wins
//    at once, which ends the arming, or registers at its source.
// 2. A registered case can win from then on, even while later ones are being armed. So a case never
//    wins while an earlier one is ready. Whoever makes a registered case win wakes the select.
// 3. Until they are withdrawn, the cases that lost stay at their sources, which pass them over. The
//    select withdraws them before it completes; after that no source can reach it. If cancellation
//    won, the canceller withdraws them all.
//
// Arming holds the lock of the select's context, which step 3 also takes or holds first. So no case
// is withdrawn while another is being armed.
//
// Go locks all the channels of a select at once instead. That would not cover a timer, a future or
// a semaphore's free permits, which have no lock that a select could hold.
#pragma once

#include <forkline/detail/await/lazy_wait.hpp>
#include <forkline/detail/select/cases.hpp>

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <tuple>
#include <utility>

namespace forkline::detail {

enum class case_order : std::uint8_t { random, stated };

/// Every case needs a number, and the largest number stands for cancellation.
inline constexpr std::size_t max_select_cases = std::numeric_limits<case_number>::max() - 1;

/// The part of a select that does not depend on the types of its cases.
class select_waiter : public choosing_waiter {
protected:
  explicit select_waiter(case_order order) noexcept : order_(order) {}
  ~select_waiter() = default;

  /// Returns false if a case has won at once. `cases` must outlive the wait, and may be reordered.
  [[nodiscard]] bool arm_cases(std::span<select_case*> cases) noexcept;
  void withdraw_losers() noexcept;

private:
  after_cancel on_cancel() noexcept final;
  const char* waits_for() const noexcept final { return "a case of a select"; }

  case_order order_;
  std::span<select_case*> armed_;
};

template <class... Op>
using select_values = std::tuple<std::optional<stored<typename Op::operation_result>>...>;

template <class... Op>
class select_wait final
    : public primitive_wait<select_wait<Op...>, select_values<Op...>, select_waiter> {
  using T = select_values<Op...>;

public:
  explicit select_wait(case_order order, Op&... work) noexcept
      : select_wait::primitive_wait(order), cases_(work...) {}

private:
  friend primitive_wait<select_wait, T, select_waiter>;

  template <class U>
  struct case_slot final : slot<U> {
    void run() noexcept override {}
  };

  bool arm() noexcept override {
    std::apply([this](auto&... each) { listed_ = {&each...}; }, cases_);
    return this->arm_cases(listed_);
  }

  void complete(slot<T>& out) noexcept {
    this->withdraw_losers();
    complete_winner(out, std::index_sequence_for<Op...>());
  }

  template <std::size_t... I>
  void complete_winner(slot<T>& out, std::index_sequence<I...>) noexcept {
    ((this->winner == I + 1 ? complete_case<I, typename Op::operation_result>(out) : void()), ...);
  }

  template <std::size_t I, class U>
  void complete_case(slot<T>& out) noexcept {
    case_slot<U> completed;
    std::get<I>(cases_).complete(completed);
    if (!completed.has_value()) return out.set_failure_from(completed);
    out.set_from([&completed] {
      T values;
      std::get<I>(values).emplace(std::move(completed.value()));
      return values;
    });
  }

  std::tuple<case_for<Op>...> cases_;
  std::array<select_case*, sizeof...(Op)> listed_{};
};

/// Holds the operations, which may be moved until the select starts. Its wait may not.
template <class... Op>
class [[nodiscard]] select_operation final
    : public lazy_wait<select_operation<Op...>, select_wait<Op...>> {
  static_assert(sizeof...(Op) <= max_select_cases,
                "forkline: a select takes at most 254 cases. Send to one channel instead");

public:
  explicit select_operation(case_order order, Op&&... work)
      : order_(order), work_(std::move(work)...) {}

private:
  friend lazy_wait<select_operation, select_wait<Op...>>;

  /// Most cases are armed without being started, so this makes the check that start() would.
  bool try_complete(slot_base& out) noexcept {
    const bool is_misused =
        std::apply([](const Op&... work) { return (work.is_spent() || ...); }, work_);
    if (is_misused) out.set_usage_error(spent_operation_message);
    return is_misused;
  }
  select_wait<Op...> make_wait() noexcept {
    return std::apply([this](Op&... work) { return select_wait<Op...>(order_, work...); }, work_);
  }

  case_order order_;
  std::tuple<Op...> work_;
};

}  // namespace forkline::detail
