// A worker's three queues of ready work. Its forks are apart, in worker_core.
//
// The worker pushes and pops. Thieves and the monitor take from the oldest end, and each queue has
// its own protocol for that.
#pragma once

#include <forkline/detail/base/work_deque.hpp>

#include "runtime/scheduler/run_queue.hpp"
#include "runtime/scheduler/woken_queue.hpp"

namespace forkline::detail {

struct run_queues {
  /// An estimate, for any thread.
  [[nodiscard]] std::size_t size() const noexcept {
    return woken.size() + spawned.size() + preempted.size();
  }

  /// Any thread. Moves the woken and spawned tasks to `urgent`, and the preempted ones to `behind`.
  void hand_over(run_queue& urgent, run_queue& behind) noexcept {
    woken.end_reservation();
    urgent.push(woken.take(SIZE_MAX));
    urgent.steal_many(spawned);
    behind.push(preempted.take(SIZE_MAX));
  }

  work_deque<runnable> spawned;                  // Tasks that have not started.
  alignas(cache_line_size) woken_queue<> woken;  // Tasks whose wait has completed.
  run_queue preempted;                           // Tasks that gave way, or called yield().
};

}  // namespace forkline::detail
