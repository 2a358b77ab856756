// One turn of a worker. It is inline so that the worker's loop is one function.
#pragma once

#include <forkline/detail/cancel/context.hpp>

#include <atomic>
#include <cstdint>
#include <utility>

#include "runtime/scheduler/scheduler.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {

/// Waits that may end at once in a row. Small enough to be fair, large enough to batch.
inline constexpr std::uint32_t budget_per_turn = 128;

inline void worker::run_chain(runnable& first) noexcept {
  for (runnable* step = &first; step != nullptr; step = std::exchange(next, nullptr)) step->run();
}

[[gnu::always_inline]] inline void worker::take_turn(runnable& first) noexcept {
  turn_.store(turn() + 1, std::memory_order_relaxed);
  budget = budget_per_turn;
  current = first.where;
  last_await.store({}, std::memory_order_relaxed);
  // Release: pairs with the acquires in runtime/diagnostics/.
  stats_.task.store(current->nearest_scope->task, std::memory_order_release);
  tracer* const trace = owner->active_tracer();
  if (trace != nullptr) [[unlikely]] {
    trace->turn_began(*this, first);
  }
  run_chain(first);
  if (!forks.empty()) run_leftover_forks();
  current = &tasks_;
  stats_.task.store(nullptr, std::memory_order_relaxed);
  if (trace != nullptr) [[unlikely]] {
    trace->turn_ended(*this);
  }
}

}  // namespace forkline::detail
