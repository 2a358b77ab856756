// The protocol is described in detail/sync/wait_queue.hpp.
#include <forkline/detail/sync/wait_queue.hpp>

#include <chrono>
#include <thread>

namespace forkline::detail {

// It sleeps because sched_yield() would never let a thread of lower real-time priority run.
void sleep_briefly() noexcept { std::this_thread::sleep_for(std::chrono::microseconds(1)); }

void wait_queue::prepare_to_destroy(const char* message) noexcept {
  for (;; sleep_briefly()) {
    const spin_guard locked(lock_);
    if (!nodes_.empty()) abort_with(message);
    if (late_cancellers_ == 0) return;
  }
}

}  // namespace forkline::detail
