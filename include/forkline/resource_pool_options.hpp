// The options of a resource_pool.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/unbounded.hpp>

#include <chrono>
#include <cstddef>
#include <string>

namespace forkline {

/// Give `duration::max()` for a time that should have no limit.
struct resource_pool_options {
  /// Names the pool in its metrics.
  std::string name = {};
  /// The most resources that may exist at once, including those being made. At least 1.
  std::size_t max_size = 10;
  /// How many requests may wait. Further ones are refused with `errc::full`.
  std::size_t max_waiting = unbounded;
  /// A resource that has been idle for this long is destroyed.
  duration idle_timeout = std::chrono::minutes(10);
  /// A resource of this age is destroyed as soon as it is not leased.
  duration max_lifetime = duration::max();
  /// A resource that has been idle for less than this is leased without a health check.
  duration check_after = {};
  /// A health check that takes longer than this is cancelled, and has failed.
  duration check_timeout = std::chrono::seconds(5);
  /// Whether a lease that ends in a cancelled task is discarded. Set it if a cancellation can leave
  /// the resource unusable, as it does a connection whose reply has not been read.
  bool discard_if_cancelled = false;
};

}  // namespace forkline
