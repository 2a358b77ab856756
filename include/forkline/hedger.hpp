// hedger: starts a second attempt when the first is slow, and takes whichever succeeds first.
#pragma once

#include <forkline/attempt_budget.hpp>
#include <forkline/call_metrics.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/service/hedge_race.hpp>
#include <forkline/detail/service/latency_window.hpp>
#include <forkline/duration.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

namespace forkline {

struct hedger_options {
  /// Names the hedger in metrics.
  std::string name = "hedger";
  /// The most attempts of one call, the first included. It is from 1 to `hedger::attempt_limit`.
  std::size_t max_attempts = 2;
  /// How long after one attempt the next starts. By default the hedger measures it: see
  /// `percentile`.
  std::optional<duration> delay = {};
  /// Without a `delay`, the delay is this percentile of the time that the last 500 successful calls
  /// took. No call is hedged for being slow until 20 have succeeded. It is from 50 to 100.
  double percentile = 95;
  /// A hedge starts only more than this long before the caller's deadline.
  duration min_time_left = {};
  attempt_budget budget = {};
};

/// Cuts the slowest answers of a service short, by asking again while the first attempt is still
/// running. Use it only for requests that are safe to make twice. Keep one hedger for each kind of
/// request, because its calls share a delay, a budget and metrics.
///
/// A hedger is not tied to a thread or a runtime. Any number of tasks may use it at once.
class hedger {
public:
  /// The largest `max_attempts`. Every attempt of a call holds memory until the call ends.
  static constexpr std::size_t attempt_limit = 64;

  /// Throws a `usage_error` that names any option which is out of range.
  explicit hedger(hedger_options options = {});
  hedger(const hedger&) = delete;  // Its calls share a budget: pass it by reference.
  hedger& operator=(const hedger&) = delete;

  /// Makes an attempt, and starts another each time that the delay passes or an attempt fails.
  /// Attempts that fail at the same moment may be replaced by only one. An
  /// attempt calls `fn()`, or `fn(index)` with an index that counts from 0, and awaits what it
  /// returns. It fails by throwing, or by yielding a failed `result`. No hedge starts once the
  /// budget or this_task::deadline() has refused one.
  ///
  /// The first success cancels the other attempts. The call waits for them, and yields that
  /// success. A later one is destroyed. If every attempt fails, the call ends with the failure that
  /// came last. A `usage_error` cancels the other attempts, and is thrown even if one succeeds.
  ///
  /// With `hedge_if`, a failure that it does not accept cancels the other attempts, and is
  /// delivered unless one still succeeds. It takes a failure as the condition of retrier::run()
  /// does, and returns a bool.
  ///
  /// Cancellation reaches every attempt, and the call waits for them. A success is delivered in
  /// spite of it. The task borrows this object, and holds copies of `fn` and `hedge_if`, which it
  /// may call on several workers at once.
  template <detail::attempt_function F,
            detail::failure_condition<detail::attempt_outcome<F>> P = detail::any_failure>
  task<detail::attempt_outcome<F>> run(F&& fn, P&& hedge_if = {}) & {
    detail::refuse_temporary_closures<F, P>();
    return run_copies<std::decay_t<F>, std::decay_t<P>>(std::forward<F>(fn),
                                                        std::forward<P>(hedge_if));
  }

  // clang-format off
  template <is_awaitable W, class... P>
  void run(W&&, P&&...) & = delete;  // An awaitable runs only once: pass a function that returns one.
  template <class... A>
  void run(A&&...) && = delete;  // The task borrows the hedger: give the hedger a name.
  // clang-format on

  /// Any thread may call this.
  [[nodiscard]] hedger_metrics metrics() const;

private:
  friend detail::hedge_race;

  template <class F, class P>
  task<detail::attempt_outcome<F>> run_copies(F fn, P hedge_if) {
    detail::hedge_race_of<F, P> race(*this, fn, hedge_if);
    co_await forkline::or_end(race);
    co_return co_await forkline::or_end(detail::completion_of(race.completion()));
  }

  /// Returns nothing while too few calls have been measured.
  [[nodiscard]] std::optional<duration> delay() const noexcept;
  /// Fills `ticket` and returns true if the deadline and the budget allow a hedge now.
  [[nodiscard]] bool admit_hedge(detail::attempt_ticket& ticket);
  void record_success(std::size_t index, time_point call_start) noexcept;

  const hedger_options options_;
  detail::budget_account account_;
  detail::latency_window latencies_;
  detail::event_count wins_;
  detail::event_count out_of_budget_;
  detail::event_count out_of_time_;
};

}  // namespace forkline
