// A pool of threads for work that blocks.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/pool/job_wait.hpp>
#include <forkline/future.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_state.hpp>
#include <forkline/thread_pool_options.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

namespace forkline {

/// A job's rank in a pool that is ordered `by_priority`. Higher goes first, and equals go in order
/// of arrival. A job that is given none has 0.
struct job_priority {
  constexpr explicit job_priority(int rank) noexcept : value(rank) {}
  int value;
};

/// Runs plain functions; a coroutine does not compile. A function and its arguments are copied, and
/// destroyed before its future is done. It may take a leading std::stop_token, which cancellation
/// and shutdown_now() request.
///
/// It needs no runtime, and any thread may call any member. In the child of a fork(), and on a pool
/// that was moved from, they throw `usage_error`.
class thread_pool {
public:
  /// Starts no thread yet. A bad option is a `usage_error` that names it.
  explicit thread_pool(thread_pool_options options);
  thread_pool(thread_pool&& other) noexcept = default;
  /// Ends the old pool as the destructor does.
  thread_pool& operator=(thread_pool&& other) noexcept;
  /// shutdown(), then blocks until every thread has gone: in a task, await terminated() first.
  /// On one of its own threads it aborts.
  ~thread_pool();

  /// That many threads and an unbounded queue.
  [[nodiscard]] static thread_pool fixed(std::size_t threads);
  /// One thread, so jobs run strictly in order.
  [[nodiscard]] static thread_pool single();
  /// No queue, and a new thread whenever none is idle. A thread retires after a minute of idleness.
  [[nodiscard]] static thread_pool cached();

  /// Never waits for room. What `fn` throws goes to `on_error`. Throws `rejected_execution` after
  /// shutdown or as `on_full` says, and the error of a thread that it needed and could not create.
  template <class F, class... A>
    requires is_job<F, A...>
  void execute(F&& fn, A&&... args) {
    execute(job_priority(0), std::forward<F>(fn), std::forward<A>(args)...);
  }

  template <class F, class... A>
    requires is_job<F, A...>
  void execute(job_priority priority, F&& fn, A&&... args) {
    admit(detail::make_job_for(*core(), std::forward<F>(fn), std::forward<A>(args)...), priority);
  }

  /// execute() with a future. Cancelling that takes a queued job out of the queue at once, and
  /// requests a running one's stop token.
  template <class F, class... A>
    requires is_job<F, A...>
  future<job_outcome<F, A...>> submit(F&& fn, A&&... args) {
    return submit(job_priority(0), std::forward<F>(fn), std::forward<A>(args)...);
  }

  template <class F, class... A>
    requires is_job<F, A...>
  future<job_outcome<F, A...>> submit(job_priority priority, F&& fn, A&&... args) {
    auto fresh = detail::make_job(std::forward<F>(fn), std::forward<A>(args)...);
    future<job_outcome<F, A...>> handle(fresh.copy_unshared());
    admit(detail::job_ptr(fresh.detach()), priority);
    return handle;
  }

  /// Submits when it is awaited, and waits for room instead of overflowing. A shutdown before there
  /// is room is a `rejected_execution`. Cancellation drops a job that has not started; it requests
  /// a running one's stop token and waits for it, so `fn` may borrow from the caller.
  template <class F, class... A>
    requires is_job<F, A...>
  detail::job_wait<job_outcome<F, A...>> run(F&& fn, A&&... args) {
    return run(job_priority(0), std::forward<F>(fn), std::forward<A>(args)...);
  }

  template <class F, class... A>
    requires is_job<F, A...>
  detail::job_wait<job_outcome<F, A...>> run(job_priority priority, F&& fn, A&&... args) {
    detail::refuse_temporary_closures<F, A...>();
    auto fresh = detail::make_job(std::forward<F>(fn), std::forward<A>(args)...);
    fresh->priority = priority.value;
    return {std::move(fresh), core()};
  }

  /// Starts up to `count` of the core threads that are missing, and returns how many it started.
  std::size_t prestart(std::size_t count = unbounded);
  /// Sets both sizes, which mean what they do in the options. Threads start at once for jobs that
  /// wait. A thread beyond the maximum retires when its job ends, and one beyond the core after the
  /// keep-alive.
  void resize(std::size_t core_threads, std::size_t max_threads = 0);
  /// These also apply to threads that are idle already.
  void set_keep_alive(duration keep_alive);
  void set_allow_core_timeout(bool allow);

  /// Refuses new jobs. Queued ones still run.
  void shutdown();
  /// Also requests the stop tokens of running jobs, and cancels the futures of jobs never started.
  /// Returns how many it cancelled.
  std::size_t shutdown_now();
  /// Until the state is `terminated`. It may outlive the pool. Cancelling it ends only the wait.
  detail::done_wait terminated();
  /// Blocks until then; false if `limit` passes first. Not on a worker, nor on the pool's threads.
  bool await_termination(duration limit);

  [[nodiscard]] run_state state() const;
  [[nodiscard]] std::size_t core_threads() const;
  [[nodiscard]] std::size_t max_threads() const;
  [[nodiscard]] duration keep_alive() const;
  [[nodiscard]] bool allows_core_timeout() const;

  [[nodiscard]] std::size_t thread_count() const;
  /// Threads that have a job.
  [[nodiscard]] std::size_t active_count() const;
  /// The most threads that there have been at once.
  [[nodiscard]] std::size_t largest_thread_count() const;
  /// Accepted jobs that no thread is free to take.
  [[nodiscard]] std::size_t queued_count() const;
  /// Jobs that ran on the pool's threads, however they ended. It counts a job before its future is
  /// done.
  [[nodiscard]] std::uint64_t completed_count() const;
  /// Jobs that were turned away: by the policy or the handler, by shutdown, or for want of a
  /// thread.
  [[nodiscard]] std::uint64_t rejected_count() const;
  /// Those counts together, with the pool's name.
  [[nodiscard]] pool_metrics metrics() const;

private:
  void admit(detail::job_ptr fresh, job_priority priority);
  [[nodiscard]] const std::shared_ptr<detail::pool_core>& core() const;

  std::shared_ptr<detail::pool_core> core_;
};

}  // namespace forkline
