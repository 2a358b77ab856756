// The design is described in pool_queue.hpp.
#include "runtime/pool/pool_queue.hpp"

namespace forkline::detail {

void pool_queue::push(job_ptr& fresh, job_place place) {
  level& jobs = level_of(*fresh);
  fresh->place = place;
  if (place == job_place::queued) {
    jobs.queued.push_back(*fresh.release());
    add_to_size(1);
  } else {
    jobs.waiting.push_back(*fresh.release());
    ++waiting_count_;
  }
}

job_ptr pool_queue::pop_batched() noexcept {
  if (batch_size_.load(std::memory_order_relaxed) == 0) return nullptr;
  const spin_guard guard(batch_lock_);
  job_ptr first(batch_.pop_front());
  if (!first) return nullptr;
  first->place = job_place::none;
  batch_size_.store(batch_size_.load(std::memory_order_relaxed) - 1, std::memory_order_relaxed);
  return first;
}

job_ptr pool_queue::pop() noexcept {
  if (job_ptr batched = pop_batched()) return batched;
  level* jobs = highest_level_with(&level::queued);
  if (jobs == nullptr) return nullptr;
  job_ptr first = take(*jobs, *jobs->queued.front());
  if (may_batch_ && !default_level_.queued.empty()) {
    const spin_guard guard(batch_lock_);
    batch_.append(default_level_.queued);
    batch_size_.store(size_.load(std::memory_order_relaxed), std::memory_order_relaxed);
    size_.store(0, std::memory_order_relaxed);
  }
  return first;
}

job_ptr pool_queue::pop_oldest_of_lowest() noexcept {
  recall_batch();
  for (auto lowest = other_levels_.rbegin(); lowest != other_levels_.rend(); ++lowest) {
    auto& [priority, jobs] = *lowest;
    if (priority > 0 && !default_level_.queued.empty()) break;
    if (!jobs.queued.empty()) return take(jobs, *jobs.queued.front());
  }
  pool_job* const oldest = default_level_.queued.front();
  return oldest == nullptr ? nullptr : take(default_level_, *oldest);
}

job_ptr pool_queue::remove(pool_job& wanted) noexcept {
  recall_batch();
  if (wanted.place == job_place::none) return nullptr;
  return take(level_of(wanted), wanted);
}

void pool_queue::move_queued_to(job_list& out) noexcept {
  recall_batch();
  while (level* jobs = highest_level_with(&level::queued)) {
    out.push_back(*take(*jobs, *jobs->queued.front()).release());
  }
}

job_ptr pool_queue::pop_waiting() noexcept {
  if (!has_waiting()) return nullptr;
  level& jobs = *highest_level_with(&level::waiting);
  return take(jobs, *jobs.waiting.front());
}

void pool_queue::admit_waiting() noexcept {
  level& jobs = *highest_level_with(&level::waiting);
  pool_job& first = *jobs.waiting.pop_front();
  --waiting_count_;
  first.place = job_place::queued;
  jobs.queued.push_back(first);
  add_to_size(1);
}

void pool_queue::recall_batch() noexcept {
  if (!may_batch_) return;
  const spin_guard guard(batch_lock_);
  batch_.append(default_level_.queued);  // The batch's jobs are older, so they go first.
  default_level_.queued.append(batch_);
  add_to_size(static_cast<std::ptrdiff_t>(batch_size_.load(std::memory_order_relaxed)));
  batch_size_.store(0, std::memory_order_relaxed);
}

pool_queue::level* pool_queue::highest_level_with(job_list level::* list) noexcept {
  level* default_level = (default_level_.*list).empty() ? nullptr : &default_level_;
  for (auto& [priority, jobs] : other_levels_) {
    if (priority < 0 && default_level != nullptr) break;
    if (!(jobs.*list).empty()) return &jobs;
  }
  return default_level;
}

job_ptr pool_queue::take(level& from, pool_job& job) noexcept {
  if (std::exchange(job.place, job_place::none) == job_place::queued) {
    from.queued.remove(job);
    add_to_size(-1);
  } else {
    from.waiting.remove(job);
    --waiting_count_;
  }
  if (job.priority != 0 && from.queued.empty() && from.waiting.empty()) {
    other_levels_.erase(job.priority);
  }
  return job_ptr(&job);
}

void pool_queue::add_to_size(std::ptrdiff_t change) noexcept {
  size_.store(size_.load(std::memory_order_relaxed) + static_cast<std::size_t>(change),
              std::memory_order_relaxed);
}

}  // namespace forkline::detail
