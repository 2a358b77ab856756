// Reads the workers' probes, and times the sampled wake-ups.
#include "runtime/pool/blocking_pool.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/detail/await/launch.hpp>
#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/metrics.hpp>
#include <forkline/runtime.hpp>

#include <algorithm>

namespace forkline {
namespace detail {
namespace {

worker_metrics read_worker(worker& source, std::int64_t now_ns) {
  worker_stats& stats = source.stats();
  worker_metrics figures{
      .tasks_run = source.turn(),
      .steals = stats.steals.read(),
      .parks = stats.parks.read(),
      .timers_fired = source.timers().fired(),
      .io_operations = stats.io_operations.read(),
      .busy_time = std::chrono::nanoseconds(stats.busy.total_ns(now_ns)),
      .wake_delay = {.sum = std::chrono::microseconds(stats.wake_delay_total_us.read())},
      .queued_woken = source.woken_count(),
      .queued_spawned = source.spawned_count(),
      .queued_paused = source.paused_count(),
      .queued_forks = source.forks.size(),
      .timers_pending = source.timers().size()};
  std::ranges::transform(stats.wake_delays, figures.wake_delay.counts.begin(), &counter::read);
  return figures;
}

runtime_metrics read_runtime(scheduler& source) {
  runtime_metrics figures{.queued_shared = source.injector().size(),
                          .pools = blocking_pool_metrics(source)};
  std::uint64_t ended = 0;
  for (std::size_t index = 0; index < source.worker_count(); ++index) {
    ended += source.worker_at(index).stats().tasks_ended.read();
  }
  for (std::size_t index = 0; index < source.worker_count(); ++index) {
    worker& each = source.worker_at(index);
    figures.tasks_spawned += each.stats().tasks_spawned.read();
    figures.workers.push_back(read_worker(each, steady_now_ns()));
  }
  figures.tasks_spawned += source.spawned_from_outside().load(std::memory_order_relaxed);
  figures.tasks_alive = figures.tasks_spawned - std::min(ended, figures.tasks_spawned);
  return figures;
}

/// It wraps after 71 minutes, which a difference survives.
std::uint32_t clock_us() noexcept { return static_cast<std::uint32_t>(steady_now_ns() / 1000); }

}  // namespace

std::uint32_t waiter::stamp_now() noexcept { return std::max(clock_us(), woken_untimed + 1); }

void waiter::count_delay(std::uint32_t stamp) noexcept {
  const std::uint32_t delay_us = stamp_now() - stamp;
  const auto& bounds = delay_histogram::bounds_us;
  const auto bucket = std::ranges::lower_bound(bounds, delay_us) - bounds.begin();
  worker_stats& stats = worker::here().stats();
  stats.wake_delays[static_cast<std::size_t>(bucket)].add();
  stats.wake_delay_total_us.add(delay_us);
}

}  // namespace detail

runtime_metrics runtime::metrics() const { return detail::read_runtime(scheduler()); }

runtime_metrics metrics() { return detail::read_runtime(detail::current_scheduler("metrics")); }

}  // namespace forkline
