// A limit on how many requests run at once, which sheds the load that cannot be served.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/limited.hpp>
#include <forkline/detail/service/concurrency_request.hpp>
#include <forkline/duration.hpp>
#include <forkline/limit_metrics.hpp>
#include <forkline/propagate.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <chrono>
#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// Returns true for a result which says that something further on is overloaded.
template <class T>
bool tells_of_overload(const T& outcome) {
  if constexpr (is_result_v<T>) {
    if constexpr (requires { outcome.error() == std::error_code(); }) {
      const auto is = [&outcome](auto code) { return outcome.error() == to_error_code(code); };
      return !outcome && (is(errc::timed_out) || is(std::errc::timed_out) || is(errc::full));
    }
  }
  return false;
}

template <class Op, class T = typename Op::operation_result>
task<limited<T>> run_admitted(concurrency_core& limiter, Op work) {
  static_assert(std::is_convertible_v<std::error_code, typename limited<T>::error_type>,
                "forkline: this result has no room for the error of a refusal. Give its error type "
                "an implicit constructor from std::error_code");
  co_await or_end(cancellation_point());
  concurrency_request place(limiter);
  if (!place.is_running()) co_await propagate(place.wait());
  if constexpr (std::is_void_v<T>) {
    co_await or_end(work);
    place.set_answered(true);
    co_return {};
  } else {
    stored<T> outcome = co_await or_end(work);
    place.set_answered(!detail::tells_of_overload(outcome));
    if constexpr (std::same_as<limited<T>, T>) {
      co_return std::move(outcome);
    } else {
      co_return limited<T>(std::in_place, std::move(outcome));
    }
  }
}

}  // namespace detail

struct concurrency_limiter_options {
  /// Names the limiter in its metrics.
  std::string name = {};
  /// A fixed limit, of at least 1. If it is not set, the limit adapts, and the next three apply.
  std::optional<std::size_t> limit = {};
  /// Where the limit starts. It is moved into the range of the next two.
  std::size_t initial_limit = 8;
  std::size_t min_limit = 1;
  std::size_t max_limit = 1000;
  /// How many requests may wait. With 0, a request either runs at once or is refused.
  std::size_t max_waiting = 1000;
  /// How long a request may wait, however far away its deadline is.
  duration max_wait = std::chrono::seconds(1);
  /// How many refusals in each second are delivered at once. Further ones are held back for up to
  /// half a second, so that clients which retry at once cannot use up the processors. With
  /// `unbounded`, none is held back.
  std::size_t prompt_refusals = 1000;
};

/// Runs only as many requests at once as can be answered in good time, and refuses the excess
/// before any work is spent on it. By default it finds that number itself, from how long requests
/// run. It takes all its requests to be alike, so give each kind of work its own limiter.
///
/// Waiting requests start in order of arrival while the waits are short. Under overload the newest
/// starts first, because it has the most time left.
///
/// It is not tied to a thread or a runtime. Any thread may call its members.
class concurrency_limiter {
public:
  /// Throws `usage_error` if an option is invalid.
  explicit concurrency_limiter(concurrency_limiter_options options = {});
  concurrency_limiter(const concurrency_limiter&) = delete;
  concurrency_limiter& operator=(const concurrency_limiter&) = delete;
  /// Aborts the process if a request is running or waiting.
  ~concurrency_limiter();

  /// Waits for a place, and runs `work` in it. Like timeout(), it yields a `result<T>` that holds
  /// the work's value, or the work's own `result`. An exception is passed on.
  ///
  /// If the request is refused, the work never starts. The error is `errc::timed_out` if it could
  /// not be expected to finish before this_task::deadline(), and `errc::full` if `max_waiting` or
  /// `max_wait` is exceeded. So put the timeout around this call, and not inside it.
  ///
  /// The call borrows the limiter, and `work` if that is an lvalue. Cancelling it ends the wait or
  /// cancels the work, and the place goes to the next request.
  template <is_awaitable W>
  task<detail::limited<awaited<W>>> run(W&& work) {
    static_assert(!detail::is_running_work<W>,
                  "forkline: a future's work is already running, so a limiter cannot hold it back. "
                  "Pass the task, and spawn the call of run()");
    return detail::run_admitted(*core_, detail::to_operation(std::forward<W>(work)));
  }

  /// Runs `fn(args...)` in the same way. The function and its arguments are copied.
  template <class F, class... A>
    requires is_work<F, A...>
  task<detail::limited<outcome<F, A...>>> run(F&& fn, A&&... args) {
    detail::refuse_temporary_closures<F, A...>();
    return run(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  [[nodiscard]] concurrency_limiter_metrics metrics() const;

private:
  std::unique_ptr<detail::concurrency_core> core_;
};

}  // namespace forkline
