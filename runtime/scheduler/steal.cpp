#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

using tuning::pauses_per_round;

/// The lane of the group that is most behind, of those in which the victim has tasks to take.
lane* neediest_lane(worker& victim) noexcept {
  lane* found = nullptr;
  victim.lanes.for_each([&](lane& each) {
    if (each.movable() == 0) return;
    if (found == nullptr || is_behind(load_relaxed(each.progress), load_relaxed(found->progress))) {
      found = &each;
    }
  });
  return found;
}

}  // namespace

std::size_t thief::random_below(std::size_t limit) noexcept {
  random_ ^= random_ << 13;
  random_ ^= random_ >> 17;
  random_ ^= random_ << 5;
  return random_ % limit;
}

stolen_work thief::search(worker& self) noexcept {
  scheduler& runtime = self.runtime();
  if (runtime.idle.active() == 1) return {};  // A parked worker's queues are empty.
  if (!is_searching) {
    if (runtime.idle.searching() >= tuning::most_searchers) return {};
    is_searching = true;
    runtime.idle.begin_search();
  }
  const std::int64_t stole_ns = std::exchange(stole_ns_, 0);
  const std::int64_t gained_ns = stole_ns != 0 ? steady_now_ns() - stole_ns : tuning::wake_up_ns;
  found_crumb_ = gained_ns < tuning::batch_ns;
  // A spawned task that finished so soon cost its victim more than it saved. Back off.
  if (std::exchange(stole_spawned_, false) && gained_ns < tuning::tiny_slice_ns) {
    pause_for(pauses_per_round * tuning::search_rounds / 4);
  }
  const unsigned rounds = will_spin() ? tuning::search_rounds : 1;
  for (unsigned round = 1; round <= rounds; ++round) {
    if (round != 1) pause_for(pauses_per_round);
    stolen_work found = search_once(self, round == rounds);
    if (found.first == nullptr) found = {runtime.injector.pop(), queue_kind::external};
    if (found.first == nullptr) found = {self.mailbox.pop(), queue_kind::pinned};
    if (found.first == nullptr) continue;
    if (round != 1) spinning_.note_hit();
    return found;
  }
  if (expects_work) spinning_.note_miss();
  return {};
}

stolen_work thief::search_once(worker& self, bool is_last_round) noexcept {
  scheduler& runtime = self.runtime();
  const std::size_t start = random_below(runtime.worker_count());
  const unsigned own_cache = runtime.note_cache_of(self);
  stolen_work found;
  for (const bool is_first_pass : {true, false}) {
    // There are only so many thieves, so one of these victims is usually left for this one.
    std::size_t visits = 0;
    const auto visit = [&](std::size_t index) {
      const bool is_preferred = found_crumb_ || runtime.cache_of(index) == own_cache;
      if (index == self.index || is_preferred != is_first_pass) return false;
      worker& victim = *runtime.workers()[index];
      self.stats.steal_attempts.add();
      found = steal_task(victim, self);
      if (found.first == nullptr) found = {steal_fork(victim, is_last_round)};
      if (found.first != nullptr) count_steal(self, victim);
      if (!victim.has_movable_work()) victim.withdraw_offer();
      return found.first != nullptr || ++visits == tuning::most_searchers;
    };
    runtime.offering.any_of(visit, start);
    if (found.first == nullptr) continue;
    stole_ns_ = steady_now_ns();
    break;
  }
  return found;
}

/// A fork that is deep in its deque costs an interrupt on every core, so it is the last resort.
runnable* thief::steal_fork(worker& victim, bool may_be_deep) noexcept {
  if (!victim.offers_forks() || (!may_be_deep && victim.forks.needs_heavy_fence())) return nullptr;
  runnable* const fork = victim.forks.steal();
  expects_work = expects_work || fork != nullptr;
  return fork;
}

void thief::count_steal(worker& self, const worker& victim) noexcept {
  self.stats.steals.add();
  if (tracer* trace = self.runtime().active_tracer()) trace->stole(self, victim);
}

void thief::end_search(worker& self) noexcept {
  scheduler& runtime = self.runtime();
  const bool was_last = std::exchange(is_searching, false) && runtime.idle.end_search();
  const bool has_left_spawned = std::exchange(has_left_spawned_, false);
  if (was_last && (has_left_spawned || runtime.has_work_to_spare())) runtime.signal_work();
}

stolen_work thief::steal_task(worker& victim, worker& self) noexcept {
  lane* const theirs = neediest_lane(victim);
  if (theirs == nullptr) return {};
  const worker_load& load = victim.load;
  const std::size_t count = load.is_saturated() ? victim.movable_count() : victim.shareable_count();
  const bool waits_long = load.tasks_kept() == 0;
  const bool is_burst = !waits_long && !load.is_saturated() && !theirs->woken.empty();
  if (count <= 1 && is_burst) return {};
  if (count <= 1 || theirs->woken.has_reserved_entry()) {
    const std::uint64_t slice = victim.slice();
    pause_for(4 * pauses_per_round);  // A few microseconds.
    if (victim.slice() == slice) {
      theirs->woken.end_reservation();
    } else if (count <= 1) {
      return {};
    }
  }

  const std::size_t half = std::min((theirs->woken.size() + 1) / 2, tuning::most_stolen);
  const auto [first, last, size] = theirs->woken.take(half);
  stolen_work found{first};
  for (const queue_kind kind : movable_kinds) {
    if (found.first == nullptr) found = {theirs->steal(kind), kind};
  }
  if (found.first == nullptr) return {};
  if (found.kind == queue_kind::spawned) {
    stole_spawned_ = true;
    has_left_spawned_ = !theirs->spawned.empty();
  }
  // Where a few long slices run side by side, the next ones usually follow at once.
  if (waits_long && count <= 2) expects_work = true;
  self.load.adopt(load, size);
  if (size > 1) {
    self.lane_of(theirs->group).woken.push({first->next_runnable, last, size - 1});
    // The first is in no queue, but counts.
    if (size >= self.load.woken_to_share()) self.offer();
  }
  return found;
}

}  // namespace forkline::detail
