// The jobs of a pool that have not started. A job is either queued, which means that the pool has
// accepted it, or waiting for room in a full queue.
//
// The pool's lock guards everything here except the batch, which exists to keep the pool's threads
// from contending with submitters for that lock. When a thread takes a job from an unbounded queue
// without priorities, it moves all the other queued jobs to the batch. The batch has its own lock
// and cache line, and any thread can pop from it without the pool's lock. So threads and submitters
// contend once for each batch instead of once for each job.
//
// Logically the batch is just the front of the queue. An operation that needs the whole queue first
// moves the batch back, with recall_batch().
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <atomic>
#include <cstddef>
#include <functional>
#include <map>

namespace forkline::detail {

using job_list = intrusive_list<pool_job>;

/// The queue owns one reference to each job in it. Higher priorities come first, and jobs of equal
/// priority are in order of arrival.
class pool_queue {
public:
  explicit pool_queue(bool may_batch) noexcept : may_batch_(may_batch) {}

  // Any thread may call these two without the pool's lock.
  /// Returns the number of queued jobs. While the caller holds the pool's lock, it can only fall.
  [[nodiscard]] std::size_t size() const noexcept {
    return size_.load(std::memory_order_relaxed) + batch_size_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] job_ptr pop_batched() noexcept;

  // The rest need the pool's lock. The pops return null if there is no such job.
  /// Takes `fresh`, unless it throws. It can throw only when it creates the level for a priority
  /// other than 0.
  void push(job_ptr& fresh, job_place place);
  [[nodiscard]] job_ptr pop() noexcept;
  [[nodiscard]] job_ptr pop_oldest_of_lowest() noexcept;
  /// Returns null if the job is neither queued nor waiting.
  [[nodiscard]] job_ptr remove(pool_job& wanted) noexcept;
  /// Moves every queued job to `out`, along with the queue's references to them.
  void move_queued_to(job_list& out) noexcept;

  [[nodiscard]] bool has_waiting() const noexcept { return waiting_count_ != 0; }
  [[nodiscard]] job_ptr pop_waiting() noexcept;
  /// Moves the first waiting job, which must exist, into the queue.
  void admit_waiting() noexcept;

  /// Moves the batch back to the front of the queue. Each thread then has to take the pool's lock
  /// after its current job.
  void recall_batch() noexcept;

private:
  struct level;
  /// The levels that have a job in one of their two lists, highest first. The default level is in
  /// no index.
  using level_index = std::map<int, level*, std::greater<>>;

  struct indexed_list {
    job_list jobs;
    /// The level's entry for the index, while `jobs` is empty. So adding a job never allocates.
    level_index::node_type entry;
  };

  /// The jobs of one priority.
  struct level {
    [[nodiscard]] indexed_list& list(job_place place) noexcept {
      return place == job_place::queued ? queued : waiting;
    }

    indexed_list queued;
    indexed_list waiting;
  };

  /// Creates the level if there is none for the job's priority, which may throw.
  [[nodiscard]] level& level_of(const pool_job& job) {
    return job.priority == 0 ? default_level_ : other_level(job.priority);
  }
  [[nodiscard]] level& other_level(int priority);
  [[nodiscard]] level_index& index_of(job_place place) noexcept {
    return place == job_place::queued ? with_queued_ : with_waiting_;
  }
  [[nodiscard]] level* highest_level_with(job_place place) noexcept;
  /// These two put a job in a list of its level and take it out, and keep the counts and indexes.
  void link(level& to, pool_job& job, job_place place) noexcept;
  void unlink(level& from, pool_job& job) noexcept;
  /// Removes `job` from its level, and erases the level if it is now empty and not the default one.
  [[nodiscard]] job_ptr take(level& from, pool_job& job) noexcept;
  void add_to_size(std::ptrdiff_t change) noexcept;

  // Written under the pool's lock.
  const bool may_batch_;
  level default_level_;               // Priority 0.
  std::atomic<std::size_t> size_{0};  // Excludes the batch.
  std::size_t waiting_count_ = 0;
  std::map<int, level> other_levels_;  // Only those that have jobs.
  level_index with_queued_;
  level_index with_waiting_;

  // Written under batch_lock_. A thread that needs both locks takes the pool's first.
  alignas(cache_line_size) spin_lock batch_lock_;
  job_list batch_;
  std::atomic<std::size_t> batch_size_{0};
};

}  // namespace forkline::detail
