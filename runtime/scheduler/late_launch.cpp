#include <forkline/detail/scheduler/late_launch.hpp>

#include <atomic>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

bool is_inside(const runtime_visit& visit) noexcept {
  return this_worker().current != nullptr && this_worker().owner == visit.target();
}

bool try_launch_late(const runtime_visit& visit, task_root& root, runnable& first) {
  scheduler* const target = visit.target();
  if (target == nullptr) return false;
  if (is_inside(visit) || target->is_simulated) {
    launch(root, first);
    return true;
  }
  // A worker's list accepts tasks for as long as any are left.
  if (!target->tasks.add(target->tasks.of_worker(0), root)) return false;
  first.where = &root;
  target->spawned_externally.fetch_add(1, std::memory_order_relaxed);
  enqueue(first);
  return true;
}

}  // namespace forkline::detail
