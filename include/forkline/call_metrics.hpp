// Metrics of retriers, hedgers and single flights. Counts are totals since the object was made.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>

namespace forkline {

/// What retrier::metrics() returns. The last four counts say why calls ended with a failure. A call
/// that ends as cancelled is in none of them.
struct retrier_metrics {
  std::string name = {};
  std::uint64_t calls = 0;
  std::uint64_t retries = 0;    ///< Attempts other than the first of a call.
  std::uint64_t recovered = 0;  ///< Calls in which a retry succeeded.

  std::uint64_t not_retryable = 0;    ///< The failure was not one to retry.
  std::uint64_t out_of_attempts = 0;  ///< The last attempt that is allowed failed.
  std::uint64_t out_of_budget = 0;    ///< The budget allowed no retry.
  std::uint64_t out_of_time = 0;      ///< The deadline or `max_delay` left no time for a retry.
};

/// What hedger::metrics() returns.
struct hedger_metrics {
  std::string name = {};
  std::uint64_t calls = 0;
  std::uint64_t hedges = 0;         ///< Attempts other than the first of a call.
  std::uint64_t wins = 0;           ///< Calls in which a hedge was the first to succeed.
  std::uint64_t out_of_budget = 0;  ///< Hedges that the budget did not allow.
  std::uint64_t out_of_time = 0;    ///< Hedges that were due too close to the deadline.
  /// The current delay before a hedge. It is zero until the hedger has measured enough calls.
  std::chrono::nanoseconds delay = {};
};

/// What single_flight::metrics() returns.
struct single_flight_metrics {
  std::string name = {};
  std::uint64_t started = 0;    ///< Calls of the function.
  std::uint64_t joined = 0;     ///< Callers who shared a call that another had started.
  std::uint64_t abandoned = 0;  ///< Calls that were cancelled because all their callers had left.
  std::size_t in_flight = 0;    ///< Calls that have a caller now.
};

}  // namespace forkline
