// The worker's loop, and the picks that it makes. The policy is described in pick.hpp.
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {

[[gnu::always_inline]] inline runnable* picker::take_spawned(worker& self) noexcept {
  work_deque<runnable>& spawned = self.queues.spawned;
  if (spawned.empty()) {
    spawned_picks_ = 0;
    return nullptr;
  }
  // A lone task is also the oldest, and is cheaper to take from that end.
  const bool takes_oldest = takes_spawned_oldest_first_ ||
                            ++spawned_picks_ % tuning::oldest_spawned_every == 0 ||
                            spawned.size() == 1;
  return takes_oldest ? spawned.pop_oldest() : spawned.pop();
}

[[gnu::always_inline]] inline runnable* picker::take_overdue(worker& self) noexcept {
  if (!self.queues.preempted.empty() && ++picks_while_preempted_ >= tuning::preempted_every)
      [[unlikely]] {
    if (runnable* found = take_preempted(self)) {
      if (self.has_urgent_work()) self.preemption.spare_overdue(self.slice() + 1);
      return found;
    }
  }
  if (picks_ % tuning::new_work_every != 0) return nullptr;
  const bool is_for_injector = picks_ % (2 * tuning::new_work_every) == 0;
  return is_for_injector ? self.runtime().injector.pop() : take_spawned(self);
}

[[gnu::always_inline]] inline runnable* picker::pick(worker& self) noexcept {
  ++picks_;
  if (--picks_until_poll_ == 0 || self.is_preemption_requested()) [[unlikely]] {
    if (picks_until_poll_ == 0) picks_until_poll_ = tuning::poll_every;
    self.poll();
  }
  if (runnable* found = take_overdue(self)) return found;
  if (runnable* found = self.queues.woken.pop()) return found;
  if (runnable* found = self.runtime().injector.pop()) return found;
  if (runnable* found = take_spawned(self)) return found;
  // If there is nothing to resume or steal, the worker will park, and that polls anyway.
  if (self.queues.preempted.empty() && !self.stealing.expects_forks &&
      !self.runtime().has_work_to_spare()) {
    return nullptr;
  }
  self.poll();
  if (runnable* found = self.queues.woken.pop()) return found;
  return take_preempted(self);
}

runnable* picker::take_preempted(worker& self) noexcept {
  picks_while_preempted_ = 0;
  runnable* found = self.queues.preempted.pop();
  if (found != nullptr) self.preemption.allow_at_once(self.slice() + 1);
  return found;
}

void worker::run_slices() noexcept {
  while (true) {
    runnable* found = picking_.pick(*this);
    if (found == nullptr || stealing.is_searching) found = steal_or_park(found);
    if (found == nullptr) return;
    run_slice(*found);
  }
}

runnable* worker::steal_or_park(runnable* found) noexcept {
  while (true) {
    if (found == nullptr) found = stealing.search(*this);
    if (found != nullptr) {
      stealing.end_search(*this);
      return found;
    }
    if (runtime().is_finished()) return nullptr;
    park();
    found = picking_.pick(*this);
  }
}

}  // namespace forkline::detail
