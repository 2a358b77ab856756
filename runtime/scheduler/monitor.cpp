#include "runtime/scheduler/monitor.hpp"

#include <algorithm>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

using namespace tuning;

/// A timer brings the next tick forward, but a stream of timers must not make the monitor spin.
constexpr std::int64_t shortest_tick_ns = tick_ns / 10;
/// By then, a worker that has woken for a long slice is late.
constexpr std::int64_t first_tick_ns = tick_ns * 3 / 4;

thread_local constinit worker* being_polled = nullptr;

/// A worker that was running one short slice after another has most likely lost its processor for a
/// moment. Polling for it meanwhile would only move its sockets to other workers.
bool is_likely_descheduled(const worker_load& load, std::int64_t now_ns) noexcept {
  return load.is_saturated() && load.has_short_slices() &&
         !load.is_stuck(now_ns - (horizon_ns / 2));
}

bool has_due_timer(const worker& busy, std::int64_t now_ns) noexcept {
  return busy.events.next_deadline_ns() <= now_ns;
}

bool should_have_polled(const worker& busy, std::int64_t now_ns) noexcept {
  return busy.load.is_late(now_ns) || has_due_timer(busy, now_ns);
}

std::int64_t next_look_at(const worker& busy, std::int64_t now_ns) noexcept {
  const std::int64_t deadline_ns = busy.events.next_deadline_ns();
  if (deadline_ns <= now_ns) return now_ns + (tick_ns / 2);
  // A worker that polls often fires its timer on time by itself, unless the monitor takes its
  // processor just then. So look a little later.
  const bool polls_often = now_ns - load_relaxed(busy.load.last_poll_ns) < shortest_tick_ns;
  return std::min(deadline_ns, now_ns + tick_ns) + (polls_often ? shortest_tick_ns : 0);
}

void flush_io_of(worker& late) noexcept {
  if (!late.events.lock.try_lock()) return;
  being_polled = &late;
  late.events.io.flush();
  being_polled = nullptr;
  late.events.lock.unlock();
}

/// While this holds the lock, `other` cannot park.
bool try_hand_over(worker& stuck, worker& other) noexcept {
  if (!other.events.lock.try_lock()) return false;
  woken_queue<>& woken = stuck.lanes.plain.woken;
  woken.end_reservation();
  other.lanes.plain.woken.push(woken.take(SIZE_MAX));
  other.events.lock.unlock();
  return true;
}

}  // namespace

worker* monitor::worker_being_polled() noexcept { return being_polled; }

void monitor::run() noexcept {
  while (true) {
    const std::int64_t next_ns = tick();
    {
      const std::lock_guard guard(mutex_);
      if (is_stopped_) return;
      if (!try_rest(INT64_MAX)) set_alarm(next_ns);
    }
    alarm_->wait();
  }
}

void monitor::stop() noexcept {
  const std::lock_guard guard(mutex_);
  is_stopped_ = true;
  alarm_->set(0);
}

void monitor::set_alarm(std::int64_t deadline_ns) noexcept {
  alarm_ns_.store(deadline_ns, std::memory_order_relaxed);
  alarm_->set(deadline_ns);
}

bool monitor::try_rest(std::int64_t until_ns) noexcept {
  const std::int64_t before_ns = alarm_ns_.load(std::memory_order_relaxed);
  // Sequentially consistent, both: they pair with the two accesses in worker_woke().
  alarm_ns_.store(until_ns, std::memory_order_seq_cst);
  if (awake_.load(std::memory_order_seq_cst) != 0) {
    alarm_ns_.store(before_ns, std::memory_order_relaxed);
    return false;
  }
  if (until_ns != before_ns) alarm_->set(until_ns);
  return true;
}

void monitor::worker_sleeps(bool is_for_long, std::int64_t deadline_ns) noexcept {
  if (awake_.fetch_sub(1, std::memory_order_seq_cst) != 1 || !is_for_long) return;
  // If it is the timer that wakes the worker, the alarm is then already right.
  const std::int64_t until_ns = std::min(deadline_ns, INT64_MAX - first_tick_ns) + first_tick_ns;
  const std::lock_guard guard(mutex_);
  if (!is_stopped_) static_cast<void>(try_rest(until_ns));
}

void monitor::worker_woke(std::int64_t now_ns) noexcept {
  const std::int64_t near_ns = now_ns + tick_ns + shortest_tick_ns;
  awake_.fetch_add(1, std::memory_order_seq_cst);
  if (alarm_ns_.load(std::memory_order_seq_cst) <= near_ns) return;
  const std::lock_guard guard(mutex_);
  if (!is_stopped_ && alarm_ns_.load(std::memory_order_relaxed) > near_ns)
    set_alarm(now_ns + first_tick_ns);
}

void monitor::worker_polled(std::int64_t now_ns) noexcept {
  const std::int64_t due_ns = load_relaxed(alarm_ns_);
  if (due_ns > now_ns + (tick_ns / 2) || due_ns == load_relaxed(considered_ns_)) return;
  const std::unique_lock guard(mutex_, std::try_to_lock);
  if (!guard || is_stopped_) return;
  store_relaxed(considered_ns_, due_ns);
  std::int64_t next_ns = now_ns + tick_ns;
  for (const auto& each : watched_) {
    if (load_relaxed(each->load.is_parked)) continue;
    if (should_have_polled(*each, now_ns)) return;
    next_ns = std::min(next_ns, next_look_at(*each, now_ns));
  }
  const bool is_worth_it = next_ns - (tick_ns / 4) >= load_relaxed(alarm_ns_);
  if (is_worth_it && runtime_.injector.empty()) set_alarm(next_ns);
}

std::int64_t monitor::tick() noexcept {
  const std::int64_t now_ns = steady_now_ns();
  std::int64_t next_ns = now_ns + tick_ns;
  bool needs_thief = false;
  std::size_t stranded = 0;
  for (const auto& each : watched_) {
    if (load_relaxed(each->load.is_parked)) continue;
    watch(*each, now_ns);
    next_ns = std::min(next_ns, next_look_at(*each, now_ns));
    if (each->load.is_late(now_ns) && each->has_movable_work()) {
      if (!is_likely_descheduled(each->load, now_ns)) {
        each->load.expect_long_waits();
        stranded += each->movable_count();
      }
      runtime_.offering.add(each->index);
      needs_thief = true;
    }
  }
  if (needs_thief || !runtime_.injector.empty()) runtime_.signal_work(thieves_for(stranded));
  return std::max(next_ns, now_ns + shortest_tick_ns);
}

/// Stranded tasks have waited long already, and thieves that wake one another would take 2 ms to
/// fill 64 workers. But without a free CPU for each, thieves would only make other workers late.
std::size_t monitor::thieves_for(std::size_t stranded) const noexcept {
  const std::size_t free_cpus = cpus_ - std::min(cpus_, runtime_.idle.active());
  return std::clamp<std::size_t>(std::min(stranded, free_cpus), 1, workers_per_monitor);
}

void monitor::watch(worker& busy, std::int64_t now_ns) noexcept {
  // Replies that are ready must not wait for the end of a long slice.
  if (busy.load.is_late(now_ns) && busy.events.io.has_deferred_calls()) flush_io_of(busy);
  if (!should_have_polled(busy, now_ns)) return;
  constexpr std::uintptr_t request = worker_core::preemption_requested;
  const bool was_asked = busy.stack_limit.exchange(request, std::memory_order_relaxed) == request;
  if (!was_asked || !busy.load.is_stuck(now_ns)) return;
  if (has_due_timer(busy, now_ns) || !is_likely_descheduled(busy.load, now_ns))
    rescue(busy, now_ns);
  runtime_.hooks.on_stuck_worker(busy);
}

void monitor::rescue(worker& stuck, std::int64_t now_ns) noexcept {
  if (stuck.events.lock.try_lock()) {
    being_polled = &stuck;
    runnable* const cancels = stuck.events.poll(steady_now_ns(), true);
    being_polled = nullptr;
    stuck.events.lock.unlock();
    if (cancels != nullptr) runtime_.forward_on_new_thread(cancels);
  }
  // If a worker is parked, tick() wakes it and it steals. A busy one has to be given the woken
  // tasks of the default group, and takes the others when it balances.
  const std::size_t count = runtime_.worker_count();
  if (runtime_.idle.active() < count || stuck.lanes.plain.woken.empty()) {
    return;
  }
  // Tasks that hold a worker as a rule would only hold up another one, which is still prompt.
  if (load_relaxed(stuck.lanes.plain.woken_slice_ns) >= tick_ns) return;
  for (std::size_t step = 1; step < std::min(count, workers_per_monitor); ++step) {
    worker& other = *runtime_.workers()[(stuck.index + step) % count];
    const bool is_prompt = other.load.has_short_slices() || other.lanes.plain.woken.empty();
    if (is_prompt && !other.load.is_late(now_ns) && try_hand_over(stuck, other)) return;
  }
}

}  // namespace forkline::detail
