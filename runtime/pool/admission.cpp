// Where a new job goes: to a new thread, into the queue, or to the overflow policy.
#include "runtime/pool/pool_core.hpp"

#include <forkline/detail/pool/job_wait.hpp>
#include <forkline/errors.hpp>

#include "runtime/pool/outside_tasks.hpp"

#include <string>

namespace forkline::detail {

void pool_core::admit(job_ptr& fresh, when_full mode) {
  process_.check("thread_pool");
  if (fresh->priority != 0 && !options_.by_priority) {
    throw_usage_error(
        "this pool runs jobs in order of arrival: set thread_pool_options::by_priority to give a "
        "job a job_priority");
  }
  fresh->pool = this;
  held_lock lock(lock_);
  if (state() != run_state::running) {
    ++rejected_;
    lock.unlock();
    throw rejected_execution("thread pool '" + options_.name + "' is shut down");
  }
  if (thread_count() < std::max<std::size_t>(limits_.core_threads, 1)) {
    return admit_to_new_thread(lock, fresh, mode);
  }
  admit_waiting();
  if (!queue_.has_waiting() && has_room()) return queue_and_unlock(lock, fresh, job_place::queued);
  if (thread_count() < limits_.max_threads) return admit_to_new_thread(lock, fresh, mode);
  if (mode == when_full::wait) return queue_and_unlock(lock, fresh, job_place::waiting_for_room);
  overflow_and_unlock(lock, fresh);
}

void pool_core::withdraw(pool_job& claimed) noexcept {
  if (process_.in_child()) return;  // The lock's holder may not exist in the child.
  held_lock lock(lock_);
  const job_ptr removed = queue_.remove(claimed);
  admit_waiting();
  wake_and_unlock(lock);
}

std::size_t pool_core::idle_threads() const noexcept {
  const std::size_t staying = std::min(thread_count(), limits_.max_threads);
  return staying - std::min(staying, active_count());
}

bool pool_core::has_room() const noexcept {
  if (options_.queue_capacity == unbounded) return true;
  const std::size_t size = queue_.size();
  return size < options_.queue_capacity || size - options_.queue_capacity < idle_threads();
}

void pool_core::admit_waiting() noexcept {
  while (queue_.has_waiting() && has_room()) queue_.admit_waiting();
}

void pool_core::admit_to_new_thread(held_lock& lock, job_ptr& fresh, when_full mode) {
  const auto self = shared_from_this();  // The job may destroy the pool's handle.
  const std::exception_ptr failure = add_thread(lock, fresh);
  if (!failure) return lock.unlock();
  // Leave the job to the other threads. They may still be starting; if they all fail too, the last
  // failure also fails the queued jobs.
  if (state() == run_state::running && thread_count() != 0) {
    if (!queue_.has_waiting() && has_room())
      return queue_and_unlock(lock, fresh, job_place::queued);
    if (mode == when_full::wait) return queue_and_unlock(lock, fresh, job_place::waiting_for_room);
  }
  ++rejected_;
  lock.unlock();
  std::rethrow_exception(failure);
}

void pool_core::queue_and_unlock(held_lock& lock, job_ptr& fresh, job_place place) {
  queue_.push(fresh, place);
  admit_waiting();
  wake_and_unlock(lock);
}

void pool_core::overflow_and_unlock(held_lock& lock, job_ptr& fresh) {
  const auto self = shared_from_this();
  const overflow policy = options_.on_full;
  job_ptr oldest;
  if (policy == overflow::discard_oldest) {
    queue_.push(fresh, job_place::queued);
    oldest = queue_.pop_oldest_of_lowest();
  } else {
    fresh->pool = nullptr;
  }
  ++rejected_;
  wake_and_unlock(lock);

  if (oldest) {
    discard(std::move(oldest), "the thread pool was full, and discarded this job for another",
            sink_);
  } else if (policy == overflow::discard) {
    discard(std::move(fresh), "the thread pool was full, and discarded this job", sink_);
  } else if (options_.on_rejected) {
    future_core& state = fresh->state();
    state.sink = sink_;
    state.retain();
    const state_ptr<future_core> held(&state);
    try {
      options_.on_rejected(rejected_job(std::move(fresh)));
    } catch (...) {
      state.observe();  // The caller gets this exception instead of a future.
      throw;
    }
  } else if (policy == overflow::caller_runs && may_run_jobs()) {
    fresh->state().sink = sink_;
    rejected_job(std::move(fresh))();
  } else {
    throw rejected_execution(
        "thread pool '" + options_.name + "' is full" +
        (policy == overflow::caller_runs ? ", and a worker must not run a blocking job" : "") +
        ": await run() to wait for room, or raise queue_capacity or max_threads");
  }
}

void* allocate_job_block(pool_core& pool) { return pool.blocks().allocate(); }

void submit_awaited(pool_core& pool, pool_job& fresh) noexcept {
  fresh.state().retain();
  job_ptr held(&fresh);
  try {
    pool.check_simulation();
    pool.admit(held, when_full::wait);
  } catch (...) {
    try_complete_unstarted(std::move(held), std::current_exception(), nullptr);
  }
}

}  // namespace forkline::detail
