// The thread that keeps timers and sockets prompt while the workers are busy.
//
// At each tick it sends a preemption request to every busy worker that has not polled recently, and
// the running task answers at its next await. A worker that has not answered by the next tick is
// stuck. The monitor then polls that worker's timers and driver, and has other workers take its
// queues. It never runs a task itself.
//
// While every worker is parked, the monitor sleeps without a deadline. It must not miss a worker
// that wakes just then, so each side writes its own state and then reads the other's, with
// sequential consistency. At least one of them sees the other:
//
//   monitor:  set is_asleep_;  sleep only if no worker is active
//   worker:   become active;   wake the monitor if is_asleep_ is set
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>

namespace forkline::detail {

class scheduler;
class worker;

class monitor {
public:
  explicit monitor(scheduler& runtime) noexcept : runtime_(runtime) {}

  /// The body of its thread. It returns after stop().
  void run() noexcept;
  void stop() noexcept;

  void worker_woke() noexcept {
    // Sequentially consistent: pairs with the store in sleep_while_idle().
    if (is_asleep_.load(std::memory_order_seq_cst)) wake();
  }

  /// The stuck worker for which the calling thread is polling, or null.
  [[nodiscard]] static worker* worker_being_polled() noexcept;

private:
  // These two return the time at which to look again.
  [[nodiscard]] std::int64_t tick() noexcept;
  [[nodiscard]] std::int64_t watch(worker& busy, std::int64_t now_ns) noexcept;
  void rescue(worker& stuck, std::int64_t now_ns) noexcept;
  [[nodiscard]] bool nothing_ran() noexcept;
  void sleep_while_idle(std::unique_lock<std::mutex>& guard) noexcept;
  void wake() noexcept;

  scheduler& runtime_;
  std::uint64_t slices_seen_ = 0;  // The monitor's thread only.

  std::mutex mutex_;
  std::condition_variable changed_;
  bool is_stopped_ = false;
  std::atomic<bool> is_asleep_{false};  // Written under the mutex.
};

}  // namespace forkline::detail
