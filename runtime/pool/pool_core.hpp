// A thread pool, shared by its handle and its threads.
//
// One lock guards admission, the sizes and the life cycle. None of the user's code runs under it,
// and no thread is created under it: a thread is counted first, and uncounted if it cannot be had.
//
// Room. A thread without a job is idle, whether it sleeps or not, and the queue takes one job
// beyond its capacity for each. So a capacity of 0 is a hand-off, and a burst is never refused
// merely because threads are slow to wake.
//
// Waking. While a job is queued and a thread is parked, some thread is searching: it spins, or has
// been woken, and will take the lock. Whoever queues a job wakes a thread only if none is
// searching, and a thread that leaves jobs behind does the same. Busy threads therefore cost no
// system call.
//
// Joining. A thread that retires joins the one that retired before it, and the owner joins the
// last.
#pragma once

#include <forkline/detail/future/future_state.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_state.hpp>
#include <forkline/thread_pool_options.hpp>

#include "runtime/pool/pool_control.hpp"
#include "runtime/pool/pool_queue.hpp"
#include "runtime/pool/pool_thread.hpp"
#include "runtime/pool/spare_blocks.hpp"
#include "runtime/scheduler/fork_guard.hpp"

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <stop_token>

namespace forkline::detail {

/// The options that may change while a pool runs.
struct pool_limits {
  std::size_t core_threads;
  std::size_t max_threads;
  duration keep_alive;
  bool allow_core_timeout;
};

/// Replaces a maximum of 0, and throws a usage_error for limits that make no sense.
[[nodiscard]] pool_limits checked_limits(pool_limits limits, std::size_t queue_capacity);
[[nodiscard]] pool_limits checked_limits(const thread_pool_options& options);

/// Ends a job that will not run with `reason`, or as cancelled. False if it had ended already.
bool turn_away(job_ptr refused, const std::exception_ptr& reason, const error_sink& sink) noexcept;

/// The same with a rejected_execution, for a pool that was told to discard. So it is no error to
/// report where there is no future.
void discard(job_ptr refused, const char* reason, const error_sink& sink) noexcept;

class scheduler;

enum class when_full : std::uint8_t { overflow, wait };

/// Any thread may call any public member.
class pool_core : public std::enable_shared_from_this<pool_core> {
public:
  /// `runtime` is the one that the threads belong to, if any.
  pool_core(thread_pool_options options, error_sink sink, const scheduler* runtime = nullptr);

  // admission.cpp
  /// If it throws, the job has not run and the caller still has it, unless `on_rejected` threw.
  void admit(job_ptr& fresh, when_full mode);
  /// Takes a job that cancel() has claimed out of the queue, if it is there.
  void withdraw(pool_job& claimed) noexcept;

  // threads.cpp
  std::size_t prestart(std::size_t count);
  /// Applies `change` to the limits, unless the outcome makes no sense.
  void change_limits(const std::function<void(pool_limits&)>& change);

  // life_cycle.cpp
  /// Moves on to `shutdown` or `stop`, and returns how many queued jobs it cancelled.
  std::size_t shut_down(run_state target) noexcept;
  [[nodiscard]] bool await_termination(time_point deadline) const noexcept;
  /// After shut_down(): waits until every thread has gone.
  void join() noexcept;
  /// After shut_down(stop): the same, but threads that are in a job are left to end by themselves.
  void join_idle() noexcept;

  [[nodiscard]] spare_blocks& blocks() noexcept { return blocks_; }
  [[nodiscard]] bool is_own_thread() const noexcept { return current_ == this; }
  [[nodiscard]] const state_ptr<future_state<void>>& termination() const { return termination_; }
  [[nodiscard]] const fork_guard& process() const noexcept { return process_; }
  [[nodiscard]] run_state state() const noexcept { return control_.state(); }
  [[nodiscard]] std::size_t thread_count() const noexcept { return control_.threads(); }
  [[nodiscard]] std::size_t active_count() const noexcept {
    return active_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::uint64_t completed_count() const noexcept {
    return completed_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] pool_limits limits() const noexcept;
  [[nodiscard]] std::size_t largest_thread_count() const noexcept;
  [[nodiscard]] std::size_t queued_count() const noexcept;
  [[nodiscard]] std::uint64_t rejected_count() const noexcept;
  [[nodiscard]] pool_metrics metrics() const {
    return {.name = options_.name,
            .threads = thread_count(),
            .active_threads = active_count(),
            .largest_threads = largest_thread_count(),
            .queued_jobs = queued_count(),
            .completed_jobs = completed_count(),
            .rejected_jobs = rejected_count()};
  }

private:
  /// A function that takes one is entered and left with the lock held, and may release it between.
  using held_lock = std::unique_lock<spin_lock>;

  /// On the stack of a thread that sleeps.
  struct parked_thread {
    futex_word woken{0};
    parked_thread* below = nullptr;
    parked_thread* above = nullptr;
  };

  // admission.cpp
  [[nodiscard]] std::size_t idle_threads() const noexcept;
  [[nodiscard]] bool has_room() const noexcept;
  void admit_waiting() noexcept;
  void admit_to_new_thread(held_lock& lock, job_ptr& fresh, when_full mode);
  void queue_and_unlock(held_lock& lock, job_ptr& fresh, job_place place);
  void overflow_and_unlock(held_lock& lock, job_ptr& fresh);

  // threads.cpp
  /// Null if the thread started, and then it has taken `first`, which may be empty.
  [[nodiscard]] std::exception_ptr add_thread(held_lock& lock, job_ptr& first) noexcept;
  void start_thread(std::size_t number, pool_job* first);
  void retire(const std::shared_ptr<pool_thread>& own, held_lock lock) noexcept;

  // serving.cpp
  /// Returns when this thread is to retire.
  [[nodiscard]] held_lock serve(job_ptr first) noexcept;
  void run_job(job_ptr taken, block_chain& freed) noexcept;
  /// Null if this thread is to retire.
  [[nodiscard]] job_ptr wait_for_job(held_lock& lock) noexcept;
  void spin_for_job(held_lock& lock) noexcept;
  void park(held_lock& lock, time_point deadline) noexcept;
  void unlist(parked_thread& sleeper) noexcept;
  [[nodiscard]] futex_word* unpark_newest() noexcept;
  void signal_and_unlock(held_lock& lock) noexcept;
  void unpark_all() noexcept;

  // life_cycle.cpp
  /// Ends every waiting job with `for_waiting`; and if `for_queued` is given, every queued job with
  /// that, where null means cancelled. Returns how many of the queued.
  std::size_t drain(held_lock& lock, const std::exception_ptr& for_waiting,
                    const std::exception_ptr* for_queued) noexcept;
  void terminate_if_finished(held_lock& lock) noexcept;
  void join_last_retired() noexcept;

  static thread_local const pool_core* current_;

  // Constant.
  const thread_pool_options options_;  // Its limits are only the first ones.
  const error_sink sink_;
  const scheduler* const runtime_;
  const state_ptr<future_state<void>> termination_;
  const fork_guard process_;
  std::stop_source stop_;
  const std::stop_token stop_token_ = stop_.get_token();

  spare_blocks blocks_;

  // Guarded by the lock.
  alignas(cache_line_size) mutable spin_lock lock_;
  pool_control control_;  // May be read without it.
  pool_limits limits_;
  parked_thread* newest_parked_ = nullptr;  // Woken first, so that spare threads stay idle.
  std::size_t searching_ = 0;
  pool_queue queue_;
  std::size_t threads_made_ = 0;
  std::size_t largest_ = 0;
  std::uint64_t rejected_ = 0;
  std::size_t drains_ = 0;  // Each has futures to complete, and holds up termination.
  std::shared_ptr<pool_thread> last_retired_;
  bool is_orphan_ = false;  // Nobody will join a thread that retires from now on.

  // The threads', without the lock. Both change before a job's future is done, which publishes
  // them. Where the queue is bounded `active_` rises only under the lock, so room that is seen is
  // there.
  alignas(cache_line_size) std::atomic<std::size_t> active_{0};
  std::atomic<std::uint64_t> completed_{0};
};

}  // namespace forkline::detail
