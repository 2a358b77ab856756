// Reads the workers' counters into the public metrics structs, while the workers keep running.
#include "runtime/pool/blocking_pool.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/metrics.hpp>
#include <forkline/runtime.hpp>

#include <algorithm>
#include <utility>

namespace forkline {
namespace detail {
namespace {

worker_metrics read_worker(worker& source, std::int64_t now_ns) {
  worker_stats& stats = source.stats;
  worker_metrics figures{
      .tasks_run = source.slice(),
      .steals = stats.steals.read(),
      .parks = stats.parks.read(),
      .timers_fired = source.events.timers.fired(),
      .io_operations = stats.io_operations.read(),
      .busy_time = std::chrono::nanoseconds(stats.busy.total_ns(now_ns)),
      .wake_delay = {.sum = std::chrono::microseconds(stats.wake_delay_total_us.read())},
      .queued_woken = source.lanes.sum([](const lane& each) {
        return each.woken.size() + each.pinned.size();
      }) + source.mailbox.size(),
      .queued_spawned = source.lanes.sum([](const lane& each) { return each.spawned.size(); }),
      .queued_paused = source.lanes.sum([](const lane& each) { return each.gave_way(); }),
      .queued_forks = source.forks.size(),
      .timers_pending = source.events.timers.size(),
      .steal_attempts = stats.steal_attempts.read()};
  std::ranges::transform(stats.wake_delays, figures.wake_delay.counts.begin(), &counter::read);
  return figures;
}

group_metrics read_group(scheduler& source, group_description group) {
  group_metrics figures{.name = std::move(group.name), .shares = group.shares};
  for (const auto& each : source.workers()) {
    const lane* const found = each->lanes.find(group.index);
    // The lane may still hold the figures of an earlier group that had this index.
    // Acquire: pairs with the release in lane_set::activate().
    if (found == nullptr || found->group_id.load(std::memory_order_acquire) != group.id) continue;
    figures.busy_time += std::chrono::nanoseconds(found->used_ns.read());
    figures.queued_tasks += found->size();
  }
  return figures;
}

runtime_metrics read_runtime(scheduler& source) {
  runtime_metrics figures{.queued_shared = source.injector.size(),
                          .pools = blocking_pool_metrics(source)};
  std::uint64_t ended = 0;
  for (const auto& each : source.workers()) ended += each->stats.tasks_ended.read();
  for (const auto& each : source.workers()) {
    figures.tasks_spawned += each->stats.tasks_spawned.read();
    figures.workers.push_back(read_worker(*each, steady_now_ns()));
  }
  figures.tasks_spawned += source.spawned_externally.load(std::memory_order_relaxed);
  figures.tasks_alive = figures.tasks_spawned - std::min(ended, figures.tasks_spawned);
  for (group_description& group : describe_groups()) {
    figures.groups.push_back(read_group(source, std::move(group)));
  }
  return figures;
}

}  // namespace
}  // namespace detail

runtime_metrics runtime::metrics() const { return detail::read_runtime(scheduler()); }

runtime_metrics metrics() { return detail::read_runtime(detail::scheduler::current("metrics")); }

}  // namespace forkline
