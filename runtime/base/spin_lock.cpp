#include <forkline/detail/base/spin_lock.hpp>

#include "runtime/base/backoff.hpp"

namespace forkline::detail {

void spin_lock::lock_contended() noexcept {
  backoff delay;
  do {
    delay.wait();
  } while (held_.load(std::memory_order_relaxed) || !try_lock());
}

}  // namespace forkline::detail
