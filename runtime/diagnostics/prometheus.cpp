// The Prometheus series of a runtime, its workers, its groups and its pools.
#include <forkline/metrics.hpp>

#include "runtime/diagnostics/prometheus_page.hpp"

namespace forkline {
namespace {

using detail::prometheus::distinct_labels;
using detail::prometheus::number;
using detail::prometheus::page;

void add_workers(page& out, const std::vector<worker_metrics>& workers) {
  using row = worker_metrics;
  std::vector<std::string> labels(workers.size());
  for (std::size_t index = 0; index < workers.size(); ++index) {
    labels[index] = "worker=\"" + std::to_string(index) + '"';
  }
  out.family("worker_tasks_run_total", "Times that the worker started or resumed a task.")
      .samples(workers, labels, &row::tasks_run);
  out.family("worker_steals_total", "Times that the worker took work from another.")
      .samples(workers, labels, &row::steals);
  out.family("worker_steal_attempts_total", "Times that the worker looked for work in another.")
      .samples(workers, labels, &row::steal_attempts);
  out.family("worker_parks_total", "Times that the worker ran out of work.")
      .samples(workers, labels, &row::parks);
  out.family("worker_busy_seconds_total", "Time for which the worker was not parked.")
      .samples(workers, labels, &row::busy_time);
  out.family("worker_io_operations_total", "I/O operations awaited on the worker.")
      .samples(workers, labels, &row::io_operations);
  out.family("worker_timers_fired_total", "The worker's timers that fell due.")
      .samples(workers, labels, &row::timers_fired);
  out.family("worker_timers_pending", "The worker's timers that are armed.")
      .samples(workers, labels, &row::timers_pending);
  out.family("worker_queue_depth", "Work that is ready and waits in a queue of the worker.")
      .samples(workers, labels, &row::queued_woken, ",queue=\"woken\"")
      .samples(workers, labels, &row::queued_spawned, ",queue=\"spawned\"")
      .samples(workers, labels, &row::queued_paused, ",queue=\"paused\"")
      .samples(workers, labels, &row::queued_forks, ",queue=\"forks\"");
  out.family("worker_wake_delay_seconds", "From wake-up to run, for a sample of wake-ups.",
             "histogram");
  for (std::size_t index = 0; index < workers.size(); ++index) {
    out.samples(workers[index].wake_delay, labels[index]);
  }
}

void add_groups(page& out, const std::vector<group_metrics>& groups) {
  using row = group_metrics;
  const std::vector<std::string> labels = distinct_labels("group", groups);
  out.family("group_shares", "The group's shares of processor time.")
      .samples(groups, labels, &row::shares);
  out.family("group_busy_seconds_total", "Time that the workers spent on the group.")
      .samples(groups, labels, &row::busy_time);
  out.family("group_queue_depth", "The group's tasks that are ready and wait for a worker.")
      .samples(groups, labels, &row::queued_tasks);
}

void add_pools(page& out, const std::vector<pool_metrics>& pools) {
  using row = pool_metrics;
  const std::vector<std::string> labels = distinct_labels("pool", pools);
  out.family("pool_threads", "The pool's threads.").samples(pools, labels, &row::threads);
  out.family("pool_active_threads", "The pool's threads that have a job.")
      .samples(pools, labels, &row::active_threads);
  out.family("pool_largest_threads", "The most threads that the pool has had at once.")
      .samples(pools, labels, &row::largest_threads);
  out.family("pool_queue_depth", "Accepted jobs that no thread is free to take.")
      .samples(pools, labels, &row::queued_jobs);
  out.family("pool_jobs_completed_total", "Jobs that ran on the pool's threads.")
      .samples(pools, labels, &row::completed_jobs);
  out.family("pool_jobs_rejected_total", "Jobs that the pool turned away.")
      .samples(pools, labels, &row::rejected_jobs);
}

}  // namespace

std::string to_prometheus(const runtime_metrics& figures) {
  page out;
  if (!figures.workers.empty()) {
    out.family("tasks_spawned_total", "Tasks that were spawned.")
        .sample(number(figures.tasks_spawned));
    out.family("tasks_alive", "Tasks that have not ended.").sample(number(figures.tasks_alive));
    out.family("shared_queue_depth", "Work from other threads that no worker has taken yet.")
        .sample(number(figures.queued_shared));
    add_workers(out, figures.workers);
  }
  const std::vector<group_metrics>& groups = figures.groups;
  if (groups.size() > 1 || (groups.size() == 1 && groups[0].name != "default")) {
    add_groups(out, groups);
  }
  if (!figures.pools.empty()) add_pools(out, figures.pools);
  add_service_tools(out, figures);
  return out.take();
}

}  // namespace forkline
