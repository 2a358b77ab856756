// A limit on how often something happens.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/limit_metrics.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <chrono>
#include <cstddef>
#include <memory>
#include <string>

namespace forkline {

struct rate_limiter_options {
  /// Names the limiter in its metrics.
  std::string name = {};
  /// How many tokens are added in each `period`. It must be set, and be finite and above zero.
  double rate = 0;
  duration period = std::chrono::seconds(1);
  /// How many tokens can be saved up, and so the most that one request may ask for. At least 1.
  std::size_t burst = 1;
  /// A request that would wait longer than this is refused with `errc::full`.
  duration max_wait = duration::max();
};

/// A token bucket. It starts with `burst` tokens and gains more at a steady rate, and each request
/// takes some. Requests are served in order of arrival, so a small one waits behind a large one.
///
/// It is not tied to a thread or a runtime. Any thread may call the members that do not wait.
class rate_limiter {
public:
  /// Throws `usage_error` if an option is invalid.
  explicit rate_limiter(rate_limiter_options options);
  rate_limiter(const rate_limiter&) = delete;
  rate_limiter& operator=(const rate_limiter&) = delete;
  /// Aborts the process if a task is waiting.
  ~rate_limiter();

  /// Waits for `count` tokens and takes them. A count of 0 never waits. Throws `usage_error` if
  /// `count` is more than `burst`.
  ///
  /// It yields `errc::timed_out` at once if the tokens would not come before this_task::deadline(),
  /// and `errc::full` at once if they would take longer than `max_wait`.
  ///
  /// The wait borrows the limiter. If it is cancelled, it either succeeds anyway or takes no token,
  /// and the requests behind it move up.
  task<result<>> acquire(std::size_t count = 1);

  /// Like acquire(), but returns `errc::full` instead of waiting.
  result<> try_acquire(std::size_t count = 1);

  /// Returns how long acquire() would wait now, for example for a Retry-After header. It takes no
  /// token. Throws `usage_error` if `count` is more than `burst`.
  [[nodiscard]] duration time_until_ready(std::size_t count = 1) const;

  /// Changes the option `rate`, also for the requests that are waiting. Tokens that were saved up
  /// stay. Throws `usage_error` if the rate is invalid.
  void set_rate(double rate);

  [[nodiscard]] rate_limiter_metrics metrics() const;

private:
  class core;
  std::unique_ptr<core> core_;
};

}  // namespace forkline
