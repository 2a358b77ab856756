// What a pool's thread does: run jobs, and between them spin, sleep and wake the others.
#include "runtime/pool/pool_core.hpp"

#include <chrono>
#include <optional>

namespace forkline::detail {
namespace {

using std::chrono::steady_clock;

// A thread spins for about as long as sleeping and being woken would take. It looks seldom, because
// each look takes a cache line from the submitter, and what gathers meanwhile makes a batch.
constexpr auto spin_limit = std::chrono::microseconds(20);
constexpr auto look_period = std::chrono::microseconds(4);

}  // namespace

thread_local const pool_core* pool_core::current_ = nullptr;

pool_core::held_lock pool_core::serve(job_ptr first) noexcept {
  block_chain freed;
  if (first) run_job(std::move(first), freed);
  held_lock lock(lock_);
  while (job_ptr taken = wait_for_job(lock)) {
    active_.fetch_add(1, std::memory_order_relaxed);
    signal_and_unlock(lock);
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
  // First, so that whoever awaits this job and submits the next finds the thread idle.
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
    const time_point present = steady_clock::now();
    if (!idle_since) idle_since = present;
    const bool is_spare = limits_.allow_core_timeout || thread_count() > limits_.core_threads;
    const time_point deadline = is_spare ? *idle_since + limits_.keep_alive : time_point::max();
    if (present >= deadline) break;
    park(lock, deadline);
  }
  return nullptr;
}

void pool_core::spin_for_job(held_lock& lock) noexcept {
  ++searching_;
  lock.unlock();
  const time_point start = steady_clock::now();
  for (time_point look = start + look_period; look <= start + spin_limit; look += look_period) {
    while (steady_clock::now() < look) spin_pause();
    if (queue_.size() != 0) break;
  }
  lock.lock();
  --searching_;
}

void pool_core::park(held_lock& lock, time_point deadline) noexcept {
  parked_thread self;
  self.below = std::exchange(newest_parked_, &self);
  if (self.below != nullptr) self.below->above = &self;
  lock.unlock();
  futex_wait(self.woken, 0, deadline);
  lock.lock();
  if (self.woken.load(std::memory_order_relaxed) != 0) {
    --searching_;
  } else {
    unlist(self);
  }
}

void pool_core::unlist(parked_thread& sleeper) noexcept {
  (sleeper.above != nullptr ? sleeper.above->below : newest_parked_) = sleeper.below;
  if (sleeper.below != nullptr) sleeper.below->above = sleeper.above;
}

futex_word* pool_core::unpark_newest() noexcept {
  parked_thread& sleeper = *newest_parked_;
  unlist(sleeper);
  ++searching_;
  sleeper.woken.store(1, std::memory_order_relaxed);  // The sleeper reads it under the lock.
  return &sleeper.woken;
}

void pool_core::signal_and_unlock(held_lock& lock) noexcept {
  const bool wakes = searching_ == 0 && newest_parked_ != nullptr && queue_.size() != 0;
  const futex_word* word = wakes ? unpark_newest() : nullptr;
  lock.unlock();  // *this may be gone from here on.
  if (wakes) futex_wake_all(word);
}

void pool_core::unpark_all() noexcept {
  while (newest_parked_ != nullptr) futex_wake_all(unpark_newest());
}

}  // namespace forkline::detail
