// The state of a thread pool, shared by its thread_pool handle and its threads. The pool works like
// Java's ThreadPoolExecutor.
//
// Locking. One spin lock guards the admission of jobs, the limits and the life cycle. User code
// never runs under it, and threads are not created under it. Instead a new thread is counted first,
// the lock is released while it is created, and the count is taken back if that fails.
//
// Capacity. Any thread without a job counts as idle, whether or not it is asleep, and the queue
// accepts one job beyond its capacity for each idle thread. So a capacity of 0 hands jobs directly
// to threads, and a burst is never rejected merely because threads are slow to wake.
//
// Waking. A thread is "searching" if it is spinning or has been woken, and so is certain to take
// the lock and look at the queue. The invariant is that while a job is queued and a thread is
// parked, some thread is searching. Two rules keep it, both applied under the lock:
//
//   - Whoever queues a job wakes a parked thread, unless one is already searching.
//   - A thread parks only after it has found the queue empty. If instead it takes a job or retires
//     while jobs remain, it wakes a parked thread on the same condition.
//
// So submitting to a pool whose threads are all busy makes no system call.
//
// Joining. A thread that retires joins the thread that retired before it, and the pool's owner
// joins the last one.
//
// A pool that is made in a simulation starts no thread: see simulated_threads.hpp.
#pragma once

#include <forkline/detail/future/future_state.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_state.hpp>
#include <forkline/thread_pool_options.hpp>

#include "runtime/pool/pool_control.hpp"
#include "runtime/pool/pool_queue.hpp"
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

class pool_thread;
class scheduler;
class simulated_threads;

/// The options that may change while a pool runs.
struct pool_limits {
  std::size_t core_threads;
  std::size_t max_threads;
  duration keep_alive;
  bool allow_core_timeout;
};

/// Returns the limits with a `max_threads` of 0 replaced by `core_threads`. Throws `usage_error` if
/// they are invalid.
[[nodiscard]] pool_limits checked_limits(pool_limits limits, std::size_t queue_capacity);
[[nodiscard]] pool_limits checked_limits(const thread_pool_options& options);

/// Claims a job that will not run, and fails it with `reason`, or cancels it if `reason` is null.
/// Returns false if someone else had already claimed it.
bool try_complete_unstarted(job_ptr rejected, const std::exception_ptr& reason,
                            const error_sink& sink) noexcept;

/// Fails a job with `rejected_execution` because the user chose to discard it. That is not an error
/// worth reporting, so a job without a future is dropped silently.
void discard(job_ptr rejected, const char* reason, const error_sink& sink) noexcept;

enum class when_full : std::uint8_t { overflow, wait };

/// Any thread may call any public member.
class pool_core : public std::enable_shared_from_this<pool_core> {
public:
  /// `runtime` is the runtime whose shutdown waits for this pool's threads, or null.
  pool_core(thread_pool_options options, error_sink sink, const scheduler* runtime = nullptr);
  ~pool_core();

  // admission.cpp
  /// Takes `fresh` and gives it to a thread, the queue or the overflow policy. If this throws, the
  /// job has not run and `fresh` still holds it, unless the exception came from `on_rejected`.
  void admit(job_ptr& fresh, when_full mode);
  /// Removes a job that cancel() has claimed from the queue, if it is there.
  void withdraw(pool_job& claimed) noexcept;

  // threads.cpp
  std::size_t prestart(std::size_t count);
  /// Applies `change` to the limits. If the result is invalid, it throws and keeps the old limits.
  void change_limits(const std::function<void(pool_limits&)>& change);

  // life_cycle.cpp
  /// Throws `usage_error` unless the caller and the pool are in the same simulation, or in none.
  void check_simulation() const;
  /// Advances the state to `shutdown` or `stop`, and returns how many queued jobs it cancelled.
  std::size_t shut_down(run_state target) noexcept;
  [[nodiscard]] bool await_termination(time_point deadline) const noexcept;
  /// Blocks until every thread has exited. Call it after shut_down().
  void join() noexcept;
  /// Like join(), but does not wait for threads that are running a job; those detach themselves
  /// when they finish. Call it after shut_down(stop).
  void join_idle() noexcept;

  [[nodiscard]] spare_blocks& blocks() noexcept { return blocks_; }
  /// Returns null if the threads are real.
  [[nodiscard]] simulated_threads* simulated() const noexcept { return simulated_.get(); }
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
  /// Returns metrics() without the name, so that it never allocates.
  [[nodiscard]] pool_metrics counts() const noexcept;
  [[nodiscard]] pool_metrics metrics() const {
    pool_metrics named = counts();
    named.name = options_.name;
    return named;
  }

private:
  friend simulated_threads;

  /// A function that takes a held_lock is called with the lock held, and may release it for a
  /// while. It returns with the lock held too, except where its name or comment says that it
  /// unlocks.
  using held_lock = std::unique_lock<spin_lock>;

  /// A parked thread keeps this on its stack.
  struct parked_thread {
    futex_word woken{0};
    list_link<parked_thread> link{};
  };

  // admission.cpp
  [[nodiscard]] std::size_t idle_threads() const noexcept;
  [[nodiscard]] bool has_room() const noexcept;
  /// Moves jobs that wait for room into the queue, for as long as there is room.
  void admit_waiting() noexcept;
  /// Starts a thread for `fresh`, or queues the job or throws if that fails. It always unlocks.
  void admit_to_new_thread(held_lock& lock, job_ptr& fresh, when_full mode);
  void queue_and_unlock(held_lock& lock, job_ptr& fresh, job_place place);
  void overflow_and_unlock(held_lock& lock, job_ptr& fresh);

  // threads.cpp
  /// Starts a thread, which takes over `first` as its first job; `first` may be empty. Returns null
  /// on success, and otherwise the error.
  [[nodiscard]] std::exception_ptr add_thread(held_lock& lock, job_ptr& first) noexcept;
  void start_thread(std::size_t number, pool_job* first);
  /// The last step of a thread of the pool. It unlocks.
  void retire(const std::shared_ptr<pool_thread>& own, held_lock lock) noexcept;
  void join_last_retired() noexcept;

  // thread_loop.cpp
  /// Runs jobs until this thread should retire, and returns with the lock held.
  [[nodiscard]] held_lock thread_loop(job_ptr first) noexcept;
  void run_job(job_ptr taken, block_chain& freed) noexcept;
  /// Returns the next job, or null if this thread should retire.
  [[nodiscard]] job_ptr wait_for_job(held_lock& lock) noexcept;
  /// Returns when a thread that stays idle should retire, which may be time_point::max().
  [[nodiscard]] time_point retirement_of(time_point idle_since) const noexcept;
  void spin_for_job(held_lock& lock) noexcept;
  void park(held_lock& lock, time_point deadline) noexcept;
  /// Marks the most recently parked thread as searching. The caller must wake the returned futex.
  [[nodiscard]] futex_word* unpark_newest() noexcept;
  /// Unlocks, and wakes a thread if jobs are queued and no thread is searching.
  void wake_and_unlock(held_lock& lock) noexcept;
  void unpark_all() noexcept;

  // life_cycle.cpp
  /// Fails every job that waits for room with `for_waiting`. If `for_queued` is given, it also
  /// fails every queued job with that exception, or cancels them if the exception is null. Returns
  /// how many queued jobs it completed.
  std::size_t drain(held_lock& lock, const std::exception_ptr& for_waiting,
                    const std::exception_ptr* for_queued) noexcept;
  void terminate_if_finished(held_lock& lock) noexcept;

  /// The pool that the calling thread belongs to, if any.
  static thread_local const pool_core* current_;

  // These never change after construction.
  const thread_pool_options options_;  // Its limits are the initial ones; see `limits_`.
  const error_sink sink_;
  const scheduler* const runtime_;
  const state_ptr<future_state<void>> termination_;
  const fork_guard process_;
  const std::unique_ptr<simulated_threads> simulated_;
  std::stop_source stop_;
  const std::stop_token stop_token_ = stop_.get_token();

  spare_blocks blocks_;

  // Guarded by the lock.
  alignas(cache_line_size) mutable spin_lock lock_;
  pool_control control_;  // May be read without the lock.
  pool_limits limits_;
  intrusive_list<parked_thread> parked_;  // The newest is woken first, so spare threads stay idle.
  std::size_t searching_ = 0;
  pool_queue queue_;
  std::size_t next_thread_number_ = 0;
  std::size_t largest_ = 0;
  std::uint64_t rejected_ = 0;
  std::size_t drains_ = 0;  // Calls of drain() in progress. Termination waits for them.
  std::shared_ptr<pool_thread> last_retired_;
  bool is_joining_done_ = false;  // If set, a thread that retires must detach itself.

  // The pool's threads write these without the lock. Both are updated before a job's future
  // completes, and the future publishes them. If the queue is bounded, `active_` increases only
  // under the lock, so any room that has_room() sees really exists.
  alignas(cache_line_size) std::atomic<std::size_t> active_{0};
  std::atomic<std::uint64_t> completed_{0};
};

}  // namespace forkline::detail
