// The loop of a pool's thread. It runs jobs, and when there are none it spins briefly and then
// parks. The rules for waking threads are described in pool_core.hpp.
#include "runtime/pool/pool_core.hpp"

#include "runtime/pool/simulated_threads.hpp"

#include <chrono>
#include <optional>

namespace forkline::detail {
namespace {

using std::chrono::steady_clock;

// A thread spins for about as long as parking and being woken would take. It checks the queue only
// now and then, because each check takes a cache line away from the submitter, and because the jobs
// that arrive between checks form a batch.
constexpr auto spin_limit = std::chrono::microseconds(20);
constexpr auto check_period = std::chrono::microseconds(4);

}  // namespace

thread_local const pool_core* pool_core::current_ = nullptr;

pool_core::held_lock pool_core::thread_loop(job_ptr first) noexcept {
  block_chain freed;
  if (first) run_job(std::move(first), freed);
  held_lock lock(lock_);
  while (job_ptr taken = wait_for_job(lock)) {
    active_.fetch_add(1, std::memory_order_relaxed);
    wake_and_unlock(lock);
    run_job(std::move(taken), freed);
    while (job_ptr batched = queue_.pop_batched()) {
      active_.fetch_add(1, std::memory_order_relaxed);
      run_job(std::move(batched), freed);
    }
    lock.lock();
  }
  return lock;
}

void pool_core::run_job(job_ptr taken, block_chain& freed) noexcept {
  const bool runs = taken->claim();
  if (runs) {
    call_hook(sink_, options_.before_execute);
    const std::exception_ptr thrown = taken->invoke(stop_token_);
    call_hook(sink_, options_.after_execute, thrown);
    completed_.fetch_add(1, std::memory_order_relaxed);
  }
  // This comes before the future completes, so that a caller who awaits this job and then submits
  // another finds the thread idle.
  active_.fetch_sub(1, std::memory_order_relaxed);
  if (!runs) return;
  void* block = taken->recycle();
  if (block == nullptr) return taken->complete(sink_);
  // NOLINTNEXTLINE(bugprone-unused-return-value): recycle() has destroyed it.
  static_cast<void>(taken.release());
  blocks_.free(block, freed);
}

job_ptr pool_core::wait_for_job(held_lock& lock) noexcept {
  std::optional<time_point> idle_since;
  bool may_spin = true;
  while (thread_count() <= limits_.max_threads) {
    admit_waiting();
    if (job_ptr taken = queue_.pop()) return taken;
    if (state() != run_state::running) break;
    if (std::exchange(may_spin, false) && searching_ == 0) {
      spin_for_job(lock);
      continue;
    }
    const time_point now = steady_clock::now();
    if (!idle_since) idle_since = now;
    const time_point deadline = retirement_of(*idle_since);
    if (now >= deadline) break;
    park(lock, deadline);
  }
  return nullptr;
}

time_point pool_core::retirement_of(time_point idle_since) const noexcept {
  const bool is_spare = limits_.allow_core_timeout || thread_count() > limits_.core_threads;
  return is_spare ? idle_since + limits_.keep_alive : time_point::max();
}

void pool_core::spin_for_job(held_lock& lock) noexcept {
  ++searching_;
  lock.unlock();
  const time_point start = steady_clock::now();
  for (time_point next_check = start + check_period; next_check <= start + spin_limit;
       next_check += check_period) {
    while (steady_clock::now() < next_check) spin_pause();
    if (queue_.size() != 0) break;
  }
  lock.lock();
  --searching_;
}

void pool_core::park(held_lock& lock, time_point deadline) noexcept {
  parked_thread self;
  parked_.push_front(self);
  lock.unlock();
  futex_wait(self.woken, 0, deadline);
  lock.lock();
  if (self.woken.load(std::memory_order_relaxed) != 0) {
    --searching_;
  } else {
    parked_.remove(self);
  }
}

futex_word* pool_core::unpark_newest() noexcept {
  parked_thread& sleeper = *parked_.pop_front();
  ++searching_;
  sleeper.woken.store(1, std::memory_order_relaxed);  // The parked thread reads it under the lock.
  if (simulated_) simulated_->wake(sleeper);
  return &sleeper.woken;
}

void pool_core::wake_and_unlock(held_lock& lock) noexcept {
  const bool wakes = searching_ == 0 && !parked_.empty() && queue_.size() != 0;
  const futex_word* word = wakes ? unpark_newest() : nullptr;
  lock.unlock();  // *this may be gone from here on.
  if (wakes) futex_wake_all(word);
}

void pool_core::unpark_all() noexcept {
  while (!parked_.empty()) futex_wake_all(unpark_newest());
}

}  // namespace forkline::detail
