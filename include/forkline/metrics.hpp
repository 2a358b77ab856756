// Metrics of a runtime, its groups and its pools, as structs and as Prometheus text.
#pragma once

#include <forkline/call_metrics.hpp>
#include <forkline/limit_metrics.hpp>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace forkline {

/// A histogram of delays, which are measured in whole microseconds.
struct delay_histogram {
  static constexpr std::array<std::uint32_t, 12> bounds_us{
      3, 10, 30, 100, 300, 1'000, 3'000, 10'000, 30'000, 100'000, 300'000, 1'000'000};
  static constexpr std::size_t size = bounds_us.size() + 1;

  /// `counts[i]` is the number of delays of at most `bounds_us[i]` that fit in no earlier bucket.
  /// The last element counts all longer delays. The counts are not cumulative.
  std::array<std::uint64_t, size> counts = {};
  std::chrono::microseconds sum = {};
};

struct worker_metrics {
  // These are totals since the runtime started.
  std::uint64_t tasks_run = 0;  ///< Times it started or resumed a task, or ran a stolen fork.
  std::uint64_t steals = 0;     ///< Times that it took work from another worker.
  std::uint64_t parks = 0;      ///< Times that it ran out of work.
  std::uint64_t timers_fired = 0;
  std::uint64_t io_operations = 0;          ///< I/O operations awaited, even without waiting.
  std::chrono::nanoseconds busy_time = {};  ///< Time not parked, including time a task blocked.
  /// The delay from a task's wake-up until it ran on this worker. One wake-up in 61 is sampled.
  delay_histogram wake_delay = {};

  // These are current values.
  std::size_t queued_woken = 0;
  std::size_t queued_spawned = 0;
  std::size_t queued_paused = 0;  ///< Tasks that called yield() or were preempted.
  std::size_t queued_forks = 0;
  std::size_t timers_pending = 0;

  /// The total of the times that it looked for work in another worker's queues.
  std::uint64_t steal_attempts = 0;
};

/// A thread pool's metrics. The members of `thread_pool` return the same values one at a time.
struct pool_metrics {
  std::string name = {};
  std::size_t threads = 0;
  std::size_t active_threads = 0;
  std::size_t largest_threads = 0;
  std::size_t queued_jobs = 0;
  std::uint64_t completed_jobs = 0;
  std::uint64_t rejected_jobs = 0;
};

/// What one runtime has done for a scheduling group.
struct group_metrics {
  std::string name = {};
  std::int64_t shares = 0;
  /// The total time that the workers have spent on the group, including time a task blocked.
  std::chrono::nanoseconds busy_time = {};
  /// Tasks that are ready in the workers' queues. Forks, and work that waits for a strand, are not.
  std::size_t queued_tasks = 0;
};

/// A runtime's metrics. Each value was correct at some moment during the call that read it, but
/// they are not a snapshot of a single moment.
struct runtime_metrics {
  std::uint64_t tasks_spawned = 0;  ///< Counts every spawn() and block_on(), but not forks.
  std::uint64_t tasks_alive = 0;
  std::size_t queued_shared = 0;  ///< Work from external threads that no worker has taken yet.
  std::vector<worker_metrics> workers = {};
  /// Holds the runtime's blocking pool, once run_blocking() has been used. To export your own pools
  /// too, append their thread_pool::metrics().
  std::vector<pool_metrics> pools = {};
  /// The default group, which is named "default", and then each scheduling_group that exists.
  std::vector<group_metrics> groups = {};

  // The runtime leaves these empty. To export one of your objects, append its metrics().
  std::vector<retrier_metrics> retriers = {};
  std::vector<hedger_metrics> hedgers = {};
  std::vector<single_flight_metrics> single_flights = {};
  std::vector<rate_limiter_metrics> rate_limiters = {};
  std::vector<concurrency_limiter_metrics> concurrency_limiters = {};
  std::vector<resource_pool_metrics> resource_pools = {};
};

/// Returns runtime::metrics() for the runtime that the caller runs on. On an external thread it
/// throws `usage_error`.
[[nodiscard]] runtime_metrics metrics();

/// Returns the metrics in Prometheus's text format. Any thread may call this.
///
/// A name may hold any bytes. Control characters other than a newline, and invalid UTF-8, become
/// U+FFFD. If several entries of one vector have the same name, the later ones get the suffixes
/// "#2", "#3" and so on. The default group is left out if it is the only one.
[[nodiscard]] std::string to_prometheus(const runtime_metrics& figures);

/// The HTTP Content-Type for the text that to_prometheus() returns.
inline constexpr std::string_view prometheus_content_type =
    "text/plain; version=0.0.4; charset=utf-8";

}  // namespace forkline
