// How a worker chooses its next job: from its own queues, else by stealing, else after a sleep.
#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"
#include "runtime/scheduler/turn.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {
namespace {

// Woken tasks go first. These bounds, in picks, keep the other sources from starving. They have no
// common factor, so that one does not always hide another.
constexpr std::uint32_t poll_every = 61;
constexpr std::uint64_t paused_every = 127;
constexpr std::uint64_t new_work_every = 4;  // The injector and the spawned tasks, in turn.
constexpr std::uint64_t oldest_spawned_every = 61;

/// Between forks, more are likely within microseconds, and looking again is cheaper than a sleep.
constexpr unsigned search_rounds_among_forks = 64;
constexpr unsigned pauses_between_rounds = 32;
/// How long, a few microseconds, a thief leaves a victim's only job to the victim.
constexpr unsigned pauses_before_taking_last = 128;
/// A stolen task that ends this soon has cost its victim more, in cache misses, than it saved.
/// Its thief then stands back for some microseconds.
constexpr std::int64_t worth_stealing_ns = 1'000;
constexpr unsigned pauses_after_vain_steal = 512;
/// A batch is counted off under the victim's lock.
constexpr std::size_t most_woken_stolen = 32;

std::uint32_t xorshift(std::uint32_t& state) noexcept {
  state ^= state << 13;
  state ^= state >> 17;
  state ^= state << 5;
  return state;
}

}  // namespace

[[gnu::always_inline]] inline runnable* worker::take_overdue() noexcept {
  if (!paused_.empty() && ++picks_while_paused_ >= paused_every) [[unlikely]] {
    if (runnable* found = take_paused()) {
      if (has_urgent_work()) overdue_turn_ = turn() + 1;
      return found;
    }
  }
  if (picks_ % new_work_every != 0) return nullptr;
  return picks_ % (2 * new_work_every) == 0 ? owner->injector().pop() : take_spawned();
}

[[gnu::always_inline]] inline runnable* worker::take_own() noexcept {
  ++picks_;
  if (--picks_until_poll_ == 0 || load_relaxed(stack_limit) == preemption_requested) [[unlikely]] {
    if (picks_until_poll_ == 0) picks_until_poll_ = poll_every;
    poll();
  }
  if (runnable* found = take_overdue()) return found;
  if (runnable* found = woken_.pop()) return found;
  if (runnable* found = owner->injector().pop()) return found;
  if (runnable* found = take_spawned()) return found;
  // With nothing to resume or steal, the park that follows polls anyway.
  if (paused_.empty() && !expects_forks_ && !owner->has_work_to_spare()) return nullptr;
  poll();
  if (runnable* found = woken_.pop()) return found;
  return take_paused();
}

void worker::take_turns() noexcept {
  while (true) {
    runnable* found = take_own();
    if (found == nullptr || is_searching_) found = look_further(found);
    if (found == nullptr) return;
    take_turn(*found);
  }
}

runnable* worker::look_further(runnable* found) noexcept {
  while (true) {
    if (found == nullptr) found = search();
    if (found != nullptr) {
      if (std::exchange(is_searching_, false) && owner->idle().end_search() &&
          owner->has_work_to_spare()) {
        owner->signal_work();
      }
      return found;
    }
    if (owner->is_finished()) return nullptr;
    park();
    found = take_own();
  }
}

runnable* worker::take_spawned() noexcept {
  if (spawned_.empty()) {
    spawned_picks_ = 0;
    return nullptr;
  }
  // An only job is the oldest too, and cheaper to take as that.
  const bool takes_oldest = takes_spawned_oldest_first_ ||
                            ++spawned_picks_ % oldest_spawned_every == 0 || spawned_.size() == 1;
  return takes_oldest ? spawned_.pop_oldest() : spawned_.pop();
}

runnable* worker::take_paused() noexcept {
  picks_while_paused_ = 0;
  runnable* found = paused_.pop();
  if (found != nullptr) turn_at_checkpoint_ = turn() + 1;  // It gives way at the first request.
  return found;
}

runnable* worker::search() noexcept {
  if (owner->idle().active() == 1) return nullptr;  // A parked worker's queues are empty.
  if (!std::exchange(is_searching_, true)) owner->idle().begin_search();
  if (stole_task_ns_ != 0 &&
      steady_now_ns() - std::exchange(stole_task_ns_, 0) < worth_stealing_ns) {
    pause_for(pauses_after_vain_steal);
  }
  const std::size_t count = owner->worker_count();
  for (unsigned round = 1;; ++round) {
    const std::size_t first = xorshift(random_) % count;
    for (std::size_t step = 0; step < count; ++step) {
      worker& victim = owner->worker_at((first + step) % count);
      if (&victim == this) continue;
      if (runnable* found = steal_from(victim)) {
        stats_.steals.add();
        if (tracer* trace = owner->active_tracer()) trace->stole(*this, victim);
        return found;
      }
    }
    if (runnable* found = owner->injector().pop()) return found;
    if (!expects_forks_ || round == search_rounds_among_forks) return nullptr;
    pause_for(pauses_between_rounds);
  }
}

runnable* worker::steal_from(worker& victim) noexcept {
  const std::size_t queued = victim.is_saturated() ? victim.backlog() : victim.parcels();
  // A thief that has only just woken may have been sent for that very job.
  const bool wants_last =
      queued == 1 && (turn() == turn_at_waking_ || !victim.is_brisk_beside(*this));
  bool may_take_queued = queued > 1;
  if (wants_last || (may_take_queued && victim.woken_.has_reserved_job())) {
    const std::uint64_t turn = victim.turn();
    pause_for(pauses_before_taking_last);
    if (victim.turn() == turn) {
      victim.woken_.end_reservation();
      may_take_queued = true;
    }
  }
  if (may_take_queued) {
    const std::size_t half = (victim.woken_.size() + 1) / 2;
    const auto stolen = victim.woken_.take(std::min(half, most_woken_stolen));
    if (stolen.size > 1) woken_.push({stolen.first->next_runnable, stolen.last, stolen.size - 1});
    if (stolen.size > 0) return stolen.first;
    if (runnable* found = victim.spawned_.steal()) {
      stole_task_ns_ = steady_now_ns();
      return found;
    }
    if (runnable* found = victim.paused_.pop()) return found;
  }
  runnable* fork = victim.forks.steal();
  expects_forks_ = expects_forks_ || fork != nullptr;
  return fork;
}

void worker::park() noexcept {
  // Held from before the last look, so that the monitor queues nothing here after it.
  const spin_guard guard(service_);
  timers_.anchor();
  stats_.parks.add();
  const std::int64_t parked_ns = steady_now_ns();
  stats_.busy.stop(parked_ns);
  time_turns(parked_ns);
  is_parked_.store(true, std::memory_order_relaxed);
  owner->idle().begin_park(index_, is_searching_);
  const bool saw_work = owner->has_work_to_spare();
  if (!saw_work && backlog() == 0) driver_.wait(timers_.next_deadline_ns());
  is_searching_ = owner->idle().end_park(index_, saw_work);
  expects_forks_ = false;
  turn_at_waking_ = turn();
  is_parked_.store(false, std::memory_order_relaxed);
  owner->watcher().worker_woke();
  const std::int64_t woke_ns = steady_now_ns();
  stats_.busy.start(woke_ns);
  sharing_.restart(woke_ns);
  is_saturated_.store(false, std::memory_order_relaxed);
  poll_locked(woke_ns);
}

}  // namespace forkline::detail
