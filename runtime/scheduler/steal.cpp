#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

std::uint32_t xorshift(std::uint32_t& state) noexcept {
  state ^= state << 13;
  state ^= state >> 17;
  state ^= state << 5;
  return state;
}

}  // namespace

runnable* thief::search(worker& self) noexcept {
  scheduler& runtime = self.runtime();
  if (runtime.idle.active() == 1) return nullptr;  // A parked worker's queues are empty.
  if (!std::exchange(is_searching, true)) runtime.idle.begin_search();
  if (stole_task_ns_ != 0 &&
      steady_now_ns() - std::exchange(stole_task_ns_, 0) < tuning::worth_stealing_ns) {
    pause_for(tuning::pauses_after_wasted_steal);
  }
  const std::size_t count = runtime.worker_count();
  for (unsigned round = 1;; ++round) {
    const std::size_t first = xorshift(random_) % count;
    for (std::size_t step = 0; step < count; ++step) {
      worker& victim = *runtime.workers()[(first + step) % count];
      if (&victim == &self) continue;
      if (runnable* found = steal_from(victim, self)) {
        self.stats.steals.add();
        if (tracer* trace = runtime.active_tracer()) trace->stole(self, victim);
        return found;
      }
    }
    if (runnable* found = runtime.injector.pop()) return found;
    if (!expects_forks || round == tuning::search_rounds_among_forks) return nullptr;
    pause_for(tuning::pauses_between_rounds);
  }
}

void thief::end_search(worker& self) noexcept {
  scheduler& runtime = self.runtime();
  const bool was_last = std::exchange(is_searching, false) && runtime.idle.end_search();
  if (was_last && runtime.has_work_to_spare()) runtime.signal_work();
}

runnable* thief::steal_from(worker& victim, worker& self) noexcept {
  run_queues& queues = victim.queues;
  const std::size_t queued =
      victim.load.has_been_awake_long() ? queues.size() : victim.shareable_count();
  // A thief that has run nothing since it woke may have been woken for that very runnable.
  const bool wants_last = queued == 1 && (self.slice() == slice_at_waking ||
                                          !victim.load.will_catch_up_soon(self.load));
  bool may_take_queued = queued > 1;
  if (wants_last || (may_take_queued && queues.woken.has_reserved_entry())) {
    const std::uint64_t slice = victim.slice();
    pause_for(tuning::pauses_before_taking_last);
    if (victim.slice() == slice) {
      queues.woken.end_reservation();
      may_take_queued = true;
    }
  }
  if (may_take_queued) {
    const std::size_t half = (queues.woken.size() + 1) / 2;
    const auto [first, last, size] = queues.woken.take(std::min(half, tuning::most_woken_stolen));
    if (size > 1) self.queues.woken.push({first->next_runnable, last, size - 1});
    if (size > 0) return first;
    if (runnable* found = queues.spawned.steal()) {
      stole_task_ns_ = steady_now_ns();
      return found;
    }
    if (runnable* found = queues.preempted.pop()) return found;
  }
  runnable* fork = victim.forks.steal();
  expects_forks = expects_forks || fork != nullptr;
  return fork;
}

}  // namespace forkline::detail
