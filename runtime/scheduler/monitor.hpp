// The thread that keeps timers and sockets prompt while the workers are busy.
//
// Each tick it asks every busy worker for attention, which a running task gives at its next await.
// A worker that has not answered by the next tick is stuck: the monitor then serves its timers and
// driver, and has the other workers take its queues. It runs no task itself.
//
// It sleeps without a deadline while every worker is parked:
//
//   monitor:  set asleep;  if no worker is active, wait        worker:  become active;  read asleep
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
  /// A flooded worker that falls silent has most likely lost its processor, for a kernel's tick of
  /// up to 4 ms. Serving it meanwhile is dear: io_uring interrupts whoever submitted a request to
  /// complete it. So it is left for this long, unless a timer is due.
  static constexpr std::int64_t grace_when_flooded_ns = 6'000'000;

  explicit monitor(scheduler& pool) noexcept : pool_(pool) {}

  /// Returns after stop().
  void run() noexcept;
  void stop() noexcept;

  void worker_woke() noexcept {
    // Sequentially consistent: pairs with the store in sleep_while_idle().
    if (is_asleep_.load(std::memory_order_seq_cst)) wake();
  }

private:
  /// Returns when it wants to look again.
  [[nodiscard]] std::int64_t tick() noexcept;
  [[nodiscard]] std::int64_t watch(worker& busy, std::int64_t now_ns) noexcept;
  void rescue(worker& stuck, std::int64_t now_ns) noexcept;
  [[nodiscard]] bool nothing_ran() noexcept;
  void sleep_while_idle(std::unique_lock<std::mutex>& guard) noexcept;
  void wake() noexcept;

  scheduler& pool_;
  std::uint64_t turns_seen_ = 0;  // Monitor only.

  std::mutex mutex_;
  std::condition_variable changed_;
  bool is_stopped_ = false;
  std::atomic<bool> is_asleep_{false};  // Written under the mutex.
};

}  // namespace forkline::detail
