#include <forkline/detail/sync/wait_queue.hpp>

#include <chrono>
#include <thread>

namespace forkline::detail {

// A sleep, because sched_yield() would never let a thread of lower real-time priority run.
void native_locking::yield() noexcept { std::this_thread::sleep_for(std::chrono::microseconds(1)); }

}  // namespace forkline::detail
