#include "runtime/scheduler/monitor.hpp"

#include <algorithm>
#include <chrono>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

using namespace tuning;

thread_local constinit worker* being_polled = nullptr;

std::int64_t last_poll_of(const worker& busy) noexcept {
  return load_relaxed(busy.load.last_poll_ns);
}

bool needs_thief(const worker& busy, std::int64_t now_ns) noexcept {
  if (busy.has_work_to_spare()) return true;
  const std::size_t queued = busy.queues.size();
  if (now_ns - last_poll_of(busy) >= recent_poll_ns) return queued != 0;
  return queued > 1 && busy.load.has_been_awake_long();
}

void poll_for(worker& stuck) noexcept {
  if (!stuck.events.lock.try_lock()) return;
  being_polled = &stuck;
  stuck.events.poll(steady_now_ns(), true);
  being_polled = nullptr;
  stuck.events.lock.unlock();
}

/// Moves woken and spawned tasks to the injector. Preempted ones, and forks if asked, go behind the
/// work of `other`, because in the injector they would delay every task that is woken later.
void hand_over(worker& stuck, worker& other, bool with_forks) noexcept {
  if (!other.events.lock.try_lock()) return;  // While this holds the lock, `other` cannot park.
  stuck.queues.hand_over(stuck.runtime().injector, other.queues.preempted);
  if (with_forks) other.queues.preempted.steal_many(stuck.forks);
  other.events.lock.unlock();
}

}  // namespace

worker* monitor::worker_being_polled() noexcept { return being_polled; }

void monitor::run() noexcept {
  std::unique_lock guard(mutex_);
  while (!is_stopped_) {
    guard.unlock();
    const time_point next{std::chrono::nanoseconds(tick())};
    guard.lock();
    if (nothing_ran() && runtime_.idle.active() == 0) {
      sleep_while_idle(guard);
    } else {
      changed_.wait_until(guard, next, [this] { return is_stopped_; });
    }
  }
}

void monitor::stop() noexcept {
  const std::lock_guard guard(mutex_);
  is_stopped_ = true;
  changed_.notify_one();
}

std::int64_t monitor::tick() noexcept {
  const std::int64_t now_ns = steady_now_ns();
  std::int64_t next_ns = now_ns + tick_ns;
  bool has_queued_work = false;
  for (const auto& each : runtime_.workers()) {
    if (load_relaxed(each->load.is_parked)) continue;
    next_ns = std::min(next_ns, watch(*each, now_ns));
    has_queued_work = has_queued_work || needs_thief(*each, now_ns);
  }
  if (has_queued_work || !runtime_.injector.empty()) runtime_.signal_work();
  return std::max(next_ns, now_ns + shortest_tick_ns);
}

std::int64_t monitor::watch(worker& busy, std::int64_t now_ns) noexcept {
  const std::int64_t unpolled_ns = now_ns - last_poll_of(busy);
  const bool has_due_timer = busy.events.timers.next_deadline_ns() <= now_ns;
  if (unpolled_ns >= recent_poll_ns || has_due_timer) {
    constexpr std::uintptr_t request = worker_core::preemption_requested;
    const bool was_asked = busy.stack_limit.exchange(request, std::memory_order_relaxed) == request;
    if (was_asked && unpolled_ns >= stuck_after_ns) {
      const bool has_grace =
          busy.load.has_steady_short_slices() && unpolled_ns < stuck_after_short_slices_ns;
      if (has_due_timer || !has_grace) rescue(busy, now_ns);
      runtime_.hooks.on_stuck_worker(busy);
    }
  }
  const std::int64_t deadline_ns = busy.events.timers.next_deadline_ns();
  if (deadline_ns <= now_ns) return now_ns + (tick_ns / 2);
  // A worker that polls inline fires its timer on time by itself, unless this thread takes its
  // processor just then. So look a little later.
  const bool polls_inline = now_ns - load_relaxed(busy.load.last_inline_poll_ns) < shortest_tick_ns;
  return std::min(deadline_ns, now_ns + tick_ns) + (polls_inline ? shortest_tick_ns : 0);
}

void monitor::rescue(worker& stuck, std::int64_t now_ns) noexcept {
  poll_for(stuck);
  // If a worker is parked, tick() wakes it and it steals. A busy one has to be given the work.
  if (runtime_.idle.active() < runtime_.worker_count()) return;
  for (const auto& other : runtime_.workers()) {
    if (other.get() != &stuck && last_poll_of(*other) > last_poll_of(stuck) + stuck_after_ns) {
      return hand_over(stuck, *other, now_ns - last_poll_of(stuck) >= forks_stranded_after_ns);
    }
  }
}

bool monitor::nothing_ran() noexcept {
  std::uint64_t slices = 0;
  for (const auto& each : runtime_.workers()) slices += each->slice();
  return std::exchange(slices_seen_, slices) == slices;
}

void monitor::sleep_while_idle(std::unique_lock<std::mutex>& guard) noexcept {
  // Sequentially consistent, as is the load in active(): pairs with end_park() and worker_woke().
  is_asleep_.store(true, std::memory_order_seq_cst);
  if (runtime_.idle.active() == 0) {
    changed_.wait(guard,
                  [this] { return is_stopped_ || !is_asleep_.load(std::memory_order_relaxed); });
  }
  is_asleep_.store(false, std::memory_order_relaxed);
  // The worker that woke the monitor has only just polled, so the next tick can wait.
  changed_.wait_for(guard, std::chrono::nanoseconds(tick_ns / 2), [this] { return is_stopped_; });
}

void monitor::wake() noexcept {
  {
    const std::lock_guard guard(mutex_);
    is_asleep_.store(false, std::memory_order_relaxed);
  }
  changed_.notify_one();
}

}  // namespace forkline::detail
