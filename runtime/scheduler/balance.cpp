// Evening out the load between workers that are all busy, which stealing alone never does.
//
// Once a tick, each busy worker compares itself with one other, chosen at random, group by
// group. If both have work of a group, it takes tasks until each task gets about as much time on
// either worker. If only the other has, it takes some if that group is behind all of its own.
#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

/// How many of `theirs` tasks to add to `ours`, where each side has that share of a worker. One
/// task more on one side makes half a task, which `rounding` rounds up or down.
std::size_t surplus(float theirs, float their_share, float ours, float our_share,
                    float rounding) noexcept {
  const float tasks = ((theirs * our_share) - (ours * their_share)) / (our_share + their_share);
  return tasks > 0 ? static_cast<std::size_t>(tasks + rounding) : 0;
}

/// A burst is not an imbalance, so both the averages and the present counts must show one.
std::size_t surplus(const lane& theirs, std::size_t their_tasks, const lane& ours,
                    std::size_t our_tasks, float rounding) noexcept {
  const float their_share = load_relaxed(theirs.mean_share);
  const float our_share = load_relaxed(ours.mean_share);
  return std::min(surplus(load_relaxed(theirs.mean_tasks), their_share,
                          load_relaxed(ours.mean_tasks), our_share, rounding),
                  surplus(static_cast<float>(their_tasks), their_share,
                          static_cast<float>(our_tasks), our_share, rounding));
}

/// Moves one task from the longest queue to the back of the same kind of queue on `self`. It is not
/// the oldest, which would then have to wait all over again. Returns false if there was none.
bool move_task(lane& theirs, worker& self) noexcept {
  const queue_sizes sizes = theirs.sizes();
  const queue_kind kind =
      std::ranges::max(movable_kinds, {}, [&](queue_kind each) { return sizes.of(each); });
  lane& ours = self.lane_of(theirs.group);
  runnable* found = nullptr;
  if (kind == queue_kind::woken) {
    // The queue is walked under its lock, so not far.
    found = theirs.woken.take_at(std::min(ours.woken.size(), 4 * tuning::most_stolen));
  } else if (kind == queue_kind::spawned) {
    found = theirs.spawned.steal();
    if (found != nullptr && ours.spawned.push(found)) return true;
  } else if (turn_wait* const waiting = theirs.turns(kind).pop_back()) {
    if (waiting->wait_again_in(ours.turns(kind))) return true;
    found = waiting;
  }
  if (found != nullptr) self.push(*found);
  return found != nullptr;
}

}  // namespace

void thief::balance(worker& self, std::int64_t now_ns, const lane* running) noexcept {
  scheduler& runtime = self.runtime();
  helped_ = nullptr;
  const std::size_t others = runtime.worker_count() - 1;
  if (others == 0) return;
  worker* const victim =
      runtime.workers()[(self.index + 1 + random_below(others)) % (others + 1)].get();
  const auto tasks_in = [running](const lane& own) {
    return own.size() + (&own == running ? 1 : 0);
  };
  const lane& next = self.lanes.choose(now_ns, [&](const lane& own) { return tasks_in(own) != 0; });
  if (tasks_in(next) == 0 || !victim->has_movable_work()) return;
  self.stats.steal_attempts.add();

  // A stuck worker keeps its forks for longer: they have no deadline, and scattering them costs
  // memory.
  const bool is_stuck = victim->load.is_stuck(now_ns - tuning::horizon_ns);
  const bool strands_forks = victim->load.is_stuck(now_ns - (4 * tuning::horizon_ns));
  // Where the tasks do not divide evenly, the odd one moves on now and then, so that it is not
  // always the same ones that share a worker.
  const bool rotates = now_ns - rotated_ns_ >= tuning::horizon_ns;
  if (rotates) rotated_ns_ = now_ns;
  const float rounding = rotates ? 0.75F : 0.25F;
  const std::uint16_t running_group = victim->running_place.load(std::memory_order_relaxed).group;
  victim->lanes.for_each([&](lane& theirs) {
    const lane* const ours = self.lanes.find(theirs.group);
    const std::size_t our_tasks = ours != nullptr ? tasks_in(*ours) : 0;
    const bool is_running = theirs.group == running_group;
    const bool is_owed =
        our_tasks == 0 && is_behind(load_relaxed(theirs.progress), load_relaxed(next.progress));
    std::size_t wanted = 0;
    if (is_stuck || is_owed) {
      wanted = (theirs.movable() + 1) / 2;
    } else if (our_tasks != 0) {
      wanted = surplus(theirs, theirs.size() + (is_running ? 1 : 0), *ours, our_tasks, rounding);
    }

    if (is_stuck) theirs.woken.end_reservation();
    bool has_stolen = false;
    for (wanted = std::min(wanted, tuning::most_stolen); wanted != 0; --wanted) {
      if (!move_task(theirs, self)) break;
      has_stolen = true;
    }
    if (!has_stolen && is_running && (is_owed || strands_forks) && victim->offers_forks()) {
      runnable* const fork = victim->forks.steal();
      has_stolen = fork != nullptr;
      if (has_stolen) self.push(*fork);
    }
    if (has_stolen) count_steal(self, *victim);
    if (has_stolen && is_owed) helped_ = self.lanes.find(theirs.group);
  });
}

void thief::balance_again(worker& self) noexcept {
  if (helped_ != nullptr && helped_->size() == 0) balance(self, steady_now_ns(), nullptr);
}

}  // namespace forkline::detail
