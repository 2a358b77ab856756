// The limit on the extra attempts of a retrier or a hedger.
#pragma once

#include <forkline/unbounded.hpp>

#include <cstddef>

namespace forkline {

/// Limits the retries or hedges of all the calls that share a `retrier` or a `hedger`, so that they
/// cannot multiply the load on a service that is already failing.
///
/// The budget is a balance that starts at `burst` and never exceeds it. Each extra attempt takes 1
/// from it, and is not made if the balance is less than that. A first attempt is always made.
struct attempt_budget {
  /// What each call adds to the balance. With 0.2, lasting trouble raises the load by a fifth.
  double ratio = 0.2;
  /// What each second adds, so that a service with few calls can still retry.
  double per_second = 10;
  /// At least 1. `unbounded` turns the budget off.
  std::size_t burst = 100;
};

}  // namespace forkline
