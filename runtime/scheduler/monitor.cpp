#include "runtime/scheduler/monitor.hpp"

#include <algorithm>
#include <chrono>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

/// How late a socket can be on a busy worker. A tick costs a few microseconds.
constexpr std::int64_t tick_ns = 1'000'000;
/// Timers bring a tick forward, but a stream of them must not make the monitor spin.
constexpr std::int64_t shortest_tick_ns = 100'000;
constexpr std::int64_t stuck_after_ns = tick_ns + (tick_ns / 2);
/// Forks have no deadline, and scattering them costs memory, so they are left for longer.
constexpr std::int64_t forks_stranded_after_ns = 50'000'000;

/// A worker that polls this often by itself is getting through its queues.
constexpr std::int64_t lively_within_ns = tick_ns / 2;

bool needs_help(const worker& busy, std::int64_t now_ns) noexcept {
  if (busy.has_work_to_spare()) return true;
  const std::size_t backlog = busy.backlog();
  if (now_ns - busy.last_poll_ns() >= lively_within_ns) return backlog != 0;
  return backlog > 1 && busy.is_saturated();
}

}  // namespace

void monitor::run() noexcept {
  std::unique_lock guard(mutex_);
  while (!is_stopped_) {
    guard.unlock();
    const time_point next{std::chrono::nanoseconds(tick())};
    guard.lock();
    if (nothing_ran() && pool_.idle().active() == 0) {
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
  for (std::size_t index = 0; index < pool_.worker_count(); ++index) {
    worker& each = pool_.worker_at(index);
    if (each.is_parked()) continue;
    next_ns = std::min(next_ns, watch(each, now_ns));
    has_queued_work = has_queued_work || needs_help(each, now_ns);
  }
  if (has_queued_work || !pool_.injector().empty()) pool_.signal_work();
  return std::max(next_ns, now_ns + shortest_tick_ns);
}

std::int64_t monitor::watch(worker& busy, std::int64_t now_ns) noexcept {
  const std::int64_t unpolled_ns = now_ns - busy.last_poll_ns();
  const bool has_due_timer = busy.timers().next_deadline_ns() <= now_ns;
  if (unpolled_ns >= lively_within_ns || has_due_timer) {
    if (!busy.request_attention() && unpolled_ns >= stuck_after_ns) {
      const bool has_grace = busy.is_flooded() && unpolled_ns < grace_when_flooded_ns;
      if (has_due_timer || !has_grace) rescue(busy, now_ns);
      watch_for_stall(busy);
    }
  }
  const std::int64_t deadline_ns = busy.timers().next_deadline_ns();
  if (deadline_ns <= now_ns) return now_ns + (tick_ns / 2);
  // One that glances will be on time, unless this thread takes its processor just then.
  const bool is_glancing = now_ns - busy.last_glance_ns() < shortest_tick_ns;
  return std::min(deadline_ns, now_ns + tick_ns) + (is_glancing ? shortest_tick_ns : 0);
}

void monitor::rescue(worker& stuck, std::int64_t now_ns) noexcept {
  stuck.serve_in_its_stead();
  // A parked worker is woken, and steals. One that is busy has to be given the work.
  if (pool_.idle().active() < pool_.worker_count()) return;
  for (std::size_t index = 0; index < pool_.worker_count(); ++index) {
    worker& other = pool_.worker_at(index);
    if (&other != &stuck && other.last_poll_ns() > stuck.last_poll_ns() + stuck_after_ns) {
      stuck.hand_over_to(other, now_ns - stuck.last_poll_ns() >= forks_stranded_after_ns);
      return;
    }
  }
}

bool monitor::nothing_ran() noexcept {
  std::uint64_t turns = 0;
  for (std::size_t index = 0; index < pool_.worker_count(); ++index) {
    turns += pool_.worker_at(index).turn();
  }
  return std::exchange(turns_seen_, turns) == turns;
}

void monitor::sleep_while_idle(std::unique_lock<std::mutex>& guard) noexcept {
  // Sequentially consistent, as is the load in active(): pairs with end_park() and worker_woke().
  is_asleep_.store(true, std::memory_order_seq_cst);
  if (pool_.idle().active() == 0) {
    changed_.wait(guard,
                  [this] { return is_stopped_ || !is_asleep_.load(std::memory_order_relaxed); });
  }
  is_asleep_.store(false, std::memory_order_relaxed);
  // The worker that woke it has only just polled.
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
