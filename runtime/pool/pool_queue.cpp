// The design is described in pool_queue.hpp.
#include "runtime/pool/pool_queue.hpp"

namespace forkline::detail {

void pool_queue::push(job_ptr& fresh, job_place place) {
  level& jobs = level_of(*fresh);
  link(jobs, *fresh.release(), place);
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
  level* jobs = highest_level_with(job_place::queued);
  if (jobs == nullptr) return nullptr;
  job_ptr first = take(*jobs, *jobs->queued.jobs.front());
  if (may_batch_ && !default_level_.queued.jobs.empty()) {
    const spin_guard guard(batch_lock_);
    batch_.append(default_level_.queued.jobs);
    batch_size_.store(size_.load(std::memory_order_relaxed), std::memory_order_relaxed);
    size_.store(0, std::memory_order_relaxed);
  }
  return first;
}

job_ptr pool_queue::pop_oldest_of_lowest() noexcept {
  recall_batch();
  level* lowest = default_level_.queued.jobs.empty() ? nullptr : &default_level_;
  if (!with_queued_.empty()) {
    const auto [priority, other] = *with_queued_.rbegin();
    if (lowest == nullptr || priority < 0) lowest = other;
  }
  return lowest == nullptr ? nullptr : take(*lowest, *lowest->queued.jobs.front());
}

job_ptr pool_queue::remove(pool_job& wanted) noexcept {
  recall_batch();
  if (wanted.place == job_place::none) return nullptr;
  return take(level_of(wanted), wanted);
}

void pool_queue::move_queued_to(job_list& out) noexcept {
  recall_batch();
  while (level* jobs = highest_level_with(job_place::queued)) {
    out.push_back(*take(*jobs, *jobs->queued.jobs.front()).release());
  }
}

job_ptr pool_queue::pop_waiting() noexcept {
  if (!has_waiting()) return nullptr;
  level& jobs = *highest_level_with(job_place::waiting_for_room);
  return take(jobs, *jobs.waiting.jobs.front());
}

void pool_queue::admit_waiting() noexcept {
  level& jobs = *highest_level_with(job_place::waiting_for_room);
  pool_job& first = *jobs.waiting.jobs.front();
  unlink(jobs, first);
  link(jobs, first, job_place::queued);
}

void pool_queue::recall_batch() noexcept {
  if (!may_batch_) return;
  const spin_guard guard(batch_lock_);
  batch_.append(default_level_.queued.jobs);  // The batch's jobs are older, so they go first.
  default_level_.queued.jobs.append(batch_);
  add_to_size(static_cast<std::ptrdiff_t>(batch_size_.load(std::memory_order_relaxed)));
  batch_size_.store(0, std::memory_order_relaxed);
}

pool_queue::level& pool_queue::other_level(int priority) {
  const auto next = other_levels_.lower_bound(priority);
  if (next != other_levels_.end() && next->first == priority) return next->second;
  const auto new_entry = [priority] {
    level_index maker;
    return maker.extract(maker.emplace(priority, nullptr).first);
  };
  level fresh;
  fresh.queued.entry = new_entry();
  fresh.waiting.entry = new_entry();
  return other_levels_.emplace_hint(next, priority, std::move(fresh))->second;
}

pool_queue::level* pool_queue::highest_level_with(job_place place) noexcept {
  level* const default_level = default_level_.list(place).jobs.empty() ? nullptr : &default_level_;
  const level_index& others = index_of(place);
  if (others.empty()) return default_level;
  const auto [priority, other] = *others.begin();
  return default_level == nullptr || priority > 0 ? other : default_level;
}

void pool_queue::link(level& to, pool_job& job, job_place place) noexcept {
  indexed_list& list = to.list(place);
  if (job.priority != 0 && list.jobs.empty()) {
    list.entry.mapped() = &to;
    index_of(place).insert(std::move(list.entry));
  }
  job.place = place;
  list.jobs.push_back(job);
  if (place == job_place::queued) {
    add_to_size(1);
  } else {
    ++waiting_count_;
  }
}

void pool_queue::unlink(level& from, pool_job& job) noexcept {
  const job_place place = std::exchange(job.place, job_place::none);
  indexed_list& list = from.list(place);
  list.jobs.remove(job);
  if (job.priority != 0 && list.jobs.empty()) list.entry = index_of(place).extract(job.priority);
  if (place == job_place::queued) {
    add_to_size(-1);
  } else {
    --waiting_count_;
  }
}

job_ptr pool_queue::take(level& from, pool_job& job) noexcept {
  unlink(from, job);
  if (job.priority != 0 && from.queued.jobs.empty() && from.waiting.jobs.empty()) {
    other_levels_.erase(job.priority);
  }
  return job_ptr(&job);
}

void pool_queue::add_to_size(std::ptrdiff_t change) noexcept {
  size_.store(size_.load(std::memory_order_relaxed) + static_cast<std::size_t>(change),
              std::memory_order_relaxed);
}

}  // namespace forkline::detail
