// Metrics of rate limiters, resource pools and concurrency limiters.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>

namespace forkline {

/// What `rate_limiter::metrics()` returns.
struct rate_limiter_metrics {
  std::string name = {};

  // These are current values.
  double tokens = 0;        ///< Tokens that a new request could take at once.
  std::size_t waiting = 0;  ///< Requests that wait for tokens.

  // These are totals of requests, however many tokens each asked for.
  std::uint64_t admitted = 0;
  std::uint64_t refused = 0;
  std::uint64_t cancelled = 0;              ///< Cancelled while they waited.
  std::chrono::nanoseconds wait_time = {};  ///< How long the admitted requests waited.
};

/// What `resource_pool::metrics()` returns.
struct resource_pool_metrics {
  std::string name = {};

  // These are current values.
  std::size_t max_size = 0;
  std::size_t in_use = 0;  ///< Resources that are leased, or being made, checked or destroyed.
  std::size_t idle = 0;
  std::size_t waiting = 0;  ///< Requests that wait because the pool is at its `max_size`.

  // These are totals of requests.
  std::uint64_t acquired = 0;
  std::uint64_t refused = 0;
  std::uint64_t cancelled = 0;              ///< Cancelled while they waited.
  std::chrono::nanoseconds wait_time = {};  ///< How long requests waited before their turn came.

  // These are totals of resources.
  std::uint64_t created = 0;
  std::uint64_t create_failures = 0;  ///< The factory failed, threw or was cancelled.
  std::uint64_t check_failures = 0;   ///< The health check failed, threw or was cancelled.
  std::uint64_t discarded = 0;        ///< Their leases were discarded.
  std::uint64_t expired = 0;          ///< They reached `idle_timeout` or `max_lifetime`.
};

/// What `concurrency_limiter::metrics()` returns.
struct concurrency_limiter_metrics {
  std::string name = {};

  // These are current values.
  std::size_t limit = 0;  ///< How many requests may run at once.
  std::size_t running = 0;
  std::size_t waiting = 0;
  std::chrono::nanoseconds run_time = {};  ///< A moving average of how long a request runs.

  // These are totals of requests.
  std::uint64_t admitted = 0;
  std::uint64_t refused = 0;
  std::uint64_t cancelled = 0;   ///< Cancelled while they waited.
  std::uint64_t unanswered = 0;  ///< Admitted, but then cancelled, late or refused further on.
  std::chrono::nanoseconds wait_time = {};  ///< How long the admitted requests waited.
};

}  // namespace forkline
