// A pool's jobs: those that are queued, and those that wait for room in the queue.
//
// The pool's lock guards everything but the batch. A thread that takes a job from an unbounded FIFO
// queue moves all the others to the batch, which has a lock and a cache line of its own. Any thread
// serves itself from there, so submitters and threads meet once a batch instead of once a job. The
// batch is simply the front of the queue: whoever needs the whole queue takes it back first.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <atomic>
#include <cstddef>
#include <functional>
#include <map>

namespace forkline::detail {

/// A ring through the jobs' own links.
class job_list {
public:
  job_list() noexcept { head_.next_queued = head_.previous_queued = &head_; }
  job_list(const job_list&) = delete;
  job_list& operator=(const job_list&) = delete;

  [[nodiscard]] bool empty() const noexcept { return head_.next_queued == &head_; }
  [[nodiscard]] pool_job& front() noexcept { return static_cast<pool_job&>(*head_.next_queued); }
  void push_back(pool_job& added) noexcept;
  /// Moves all of `other` in ahead of this list's jobs.
  void prepend(job_list& other) noexcept;
  static void unlink(pool_job& listed) noexcept;

private:
  job_links head_;
};

/// It holds one reference to each job in it. Higher priorities come first, and equals in order.
class pool_queue {
public:
  explicit pool_queue(bool may_batch) noexcept : may_batch_(may_batch) {}

  // Any thread, without the pool's lock.
  /// Of the queued jobs. With the pool's lock it can only fall meanwhile.
  [[nodiscard]] std::size_t size() const noexcept {
    return size_.load(std::memory_order_relaxed) + batch_size_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] job_ptr pop_batched() noexcept;

  // With the pool's lock. The pops give null if there is no such job.
  /// Takes `fresh` unless it throws, as the first job of a priority other than 0 may.
  void push(job_ptr& fresh, job_place place);
  [[nodiscard]] job_ptr pop() noexcept;
  [[nodiscard]] job_ptr pop_oldest_of_lowest() noexcept;
  /// Null if it is not here.
  [[nodiscard]] job_ptr remove(pool_job& wanted) noexcept;
  /// All at once, references included.
  void move_queued_to(job_list& out) noexcept;

  [[nodiscard]] bool has_waiting() const noexcept { return waiting_count_ != 0; }
  [[nodiscard]] job_ptr pop_waiting() noexcept;
  /// Moves the first waiting job, which must exist, into the queue.
  void admit_waiting() noexcept;

  /// Empties the batch, so that every thread comes for the pool's lock after its job.
  void recall_batch() noexcept;

private:
  struct level {
    job_list queued;
    job_list waiting;
  };

  [[nodiscard]] level* first_with(job_list level::* list) noexcept;
  [[nodiscard]] job_ptr take(pool_job& listed) noexcept;
  void grow(std::ptrdiff_t change) noexcept;

  // Written with the pool's lock.
  const bool may_batch_;
  level ordinary_;                               // Priority 0.
  std::map<int, level, std::greater<>> ranked_;  // The other priorities, while they have jobs.
  std::atomic<std::size_t> size_{0};             // Without the batch.
  std::size_t waiting_count_ = 0;

  // Written with batch_lock_, which is taken after the pool's.
  alignas(cache_line_size) spin_lock batch_lock_;
  job_list batch_;
  std::atomic<std::size_t> batch_size_{0};
};

}  // namespace forkline::detail
