// Running one time slice. It is inline so that the worker's loop compiles to one function.
#pragma once

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

inline void worker::run_chain(runnable& first) noexcept {
  for (runnable* step = &first; step != nullptr; step = std::exchange(next, nullptr)) step->run();
}

[[gnu::always_inline]] inline void worker::run_slice(runnable& first) noexcept {
  if (!first.where->nearest_scope->place.is_plain()) [[unlikely]] {
    return run_placed_slice(first);
  }
  run_admitted_slice(first);
}

[[gnu::always_inline]] inline void worker::run_admitted_slice(runnable& first) noexcept {
  const task_root* const task = first.where->nearest_scope->task;
  store_relaxed(load.slices, slice() + 1);
  budget = tuning::budget_per_slice;
  current = first.where;
  last_await.store({}, std::memory_order_relaxed);
  // Release: pairs with the acquires in runtime/diagnostics/.
  stats.task.store(task, std::memory_order_release);
  tracer* const trace = runtime().active_tracer();
  if (trace != nullptr) [[unlikely]] {
    trace->slice_began(*this, first);
  }
  run_chain(first);
  if (!forks.empty()) run_leftover_forks();
  leave_task();
  if (trace != nullptr) [[unlikely]] {
    trace->slice_ended(*this);
  }
}

}  // namespace forkline::detail
