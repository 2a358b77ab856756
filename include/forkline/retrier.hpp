// retrier: calls a function again after a failure, with growing delays and within a budget.
#pragma once

#include <forkline/attempt_budget.hpp>
#include <forkline/call_metrics.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/service/attempt.hpp>
#include <forkline/detail/service/verdict.hpp>
#include <forkline/duration.hpp>
#include <forkline/propagate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/task.hpp>

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

namespace forkline {

struct retrier_options {
  /// Names the retrier in metrics.
  std::string name = "retrier";
  /// The most attempts of one call, the first included. It is at least 1, and may be `unbounded`.
  std::size_t max_attempts = 3;
  /// The delay before the first retry.
  duration initial_delay = std::chrono::milliseconds(100);
  /// Each later delay is this many times the one before. It is at least 1.
  double multiplier = 2;
  /// No delay is longer than this. It is at least `initial_delay`.
  duration max_delay = std::chrono::seconds(30);
  /// Each delay is shortened at random by up to this fraction, from 0 to 1, so that callers who
  /// failed together do not return together. Inside `simulate`, the seed decides by how much.
  double jitter = 0.5;
  /// A retry is made only if it would start more than this long before the caller's deadline.
  duration min_time_left = {};
  attempt_budget budget = {};
};

/// Calls a function until it succeeds, and waits longer after each failure. Keep one retrier for
/// each service that you call, because its calls share a budget and metrics.
///
/// A retrier is not tied to a thread or a runtime. Any number of tasks may use it at once.
class retrier {
public:
  /// Throws a `usage_error` that names any option which is out of range.
  explicit retrier(retrier_options options = {});
  retrier(const retrier&) = delete;  // Its calls share a budget: pass it by reference.
  retrier& operator=(const retrier&) = delete;

  /// Makes attempts, one after another, and yields the first success. An attempt calls `fn()`, or
  /// `fn(index)` with an index that counts from 0, and awaits what it returns if that is awaitable.
  /// It fails by throwing, or by yielding a failed `result`.
  ///
  /// The call ends with the last attempt's failure, unchanged, when no attempt or budget is left.
  /// It does the same at once, without waiting, if the next attempt could not start before
  /// this_task::deadline().
  ///
  /// By default, every failure is retried but a `usage_error`, which never is. With `retry_if`,
  /// only those that it accepts are. It takes either the error of the `result`, or a reference to a
  /// class derived from std::exception, and failures of any other type are not retried. It returns
  /// a bool, or a `std::optional<duration>` with the least delay that the server has asked for. If
  /// that is over `max_delay`, the call ends. What `retry_if` throws ends the call too.
  ///
  /// Cancellation interrupts the attempt or the delay, and no further attempt starts. What an
  /// attempt yields or throws in spite of it is delivered. The task borrows this object, and holds
  /// copies of `fn` and `retry_if`.
  template <detail::attempt_function F,
            detail::failure_condition<detail::attempt_outcome<F>, std::optional<duration>> P =
                detail::any_failure>
  task<detail::attempt_outcome<F>> run(F&& fn, P&& retry_if = {}) & {
    detail::refuse_temporary_closures<F, P>();
    return run_copies<std::decay_t<F>, std::decay_t<P>>(std::forward<F>(fn),
                                                        std::forward<P>(retry_if));
  }

  // clang-format off
  template <is_awaitable W, class... P>
  void run(W&&, P&&...) & = delete;  // An awaitable runs only once: pass a function that returns one.
  template <class... A>
  void run(A&&...) && = delete;  // The task borrows the retrier: give the retrier a name.
  // clang-format on

  /// Any thread may call this.
  [[nodiscard]] retrier_metrics metrics() const;

private:
  /// How far one call has come.
  struct progress {
    std::size_t index = 0;  // Of the attempt that is running, or is next.
    duration backoff;       // The next delay, before jitter.
    detail::attempt_ticket ticket;
  };

  template <class F, class P>
  task<detail::attempt_outcome<F>> run_copies(F fn, P retry_if) {
    account_.calls.add();
    progress call;
    call.backoff = options_.initial_delay;
    while (true) {
      std::optional<duration> delay;
      {  // Whatever the attempt and its failure hold is released before the delay.
        detail::captured attempt(
            detail::make_call(detail::attempt_call<F>{fn, call.index, call.ticket}));
        co_await attempt;
        delay = plan_retry(call, detail::judge(attempt.completion(), retry_if));
        if (!delay)
          co_return co_await forkline::or_end(detail::completion_of(attempt.completion()));
      }
      co_await forkline::or_end(sleep_for(*delay));
    }
  }

  /// Returns the delay before the next attempt, which it has taken from the budget, or nothing if
  /// the call ends with the attempt that `last` describes.
  [[nodiscard]] std::optional<duration> plan_retry(progress& call, detail::verdict last);

  const retrier_options options_;
  detail::budget_account account_;
  detail::event_count recovered_;
  detail::event_count not_retryable_;
  detail::event_count out_of_attempts_;
  detail::event_count out_of_budget_;
  detail::event_count out_of_time_;
};

}  // namespace forkline
