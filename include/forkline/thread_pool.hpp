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

/// A job's priority in a pool that has `by_priority` set. Higher priorities run first, and jobs of
/// equal priority run in order of arrival. The default priority is 0.
struct job_priority {
  constexpr explicit job_priority(int rank) noexcept : value(rank) {}
  int value;
};

/// Runs plain functions, called jobs, on its own threads. Passing a coroutine is a compile error. A
/// job's function and arguments are copied, and the copies are destroyed before its future
/// completes. The function may take a std::stop_token as its first parameter; cancelling the job
/// and shutdown_now() both request a stop through that token.
///
/// A pool needs no runtime, and any thread may call any member. The members throw `usage_error` in
/// the child of a fork(), and on a pool that was moved from.
class thread_pool {
public:
  /// Creates the pool without starting any thread. If an option is invalid, it throws a
  /// `usage_error` that names the option.
  explicit thread_pool(thread_pool_options options);
  thread_pool(thread_pool&& other) noexcept = default;
  /// Shuts down the pool that is replaced and waits for it, as the destructor does.
  thread_pool& operator=(thread_pool&& other) noexcept;
  /// Calls shutdown(), then blocks until every thread has exited. In a task, shut down and await
  /// terminated() first, so that the worker is not blocked. Destroying a pool on one of its own
  /// threads aborts the process.
  ~thread_pool();

  /// Returns a pool with `threads` threads and an unbounded queue.
  [[nodiscard]] static thread_pool fixed(std::size_t threads);
  /// Returns a pool with one thread, which runs jobs strictly in order.
  [[nodiscard]] static thread_pool single();
  /// Returns a pool with no queue, which starts a new thread whenever none is idle. A thread
  /// retires after it has been idle for a minute.
  [[nodiscard]] static thread_pool cached();

  /// Submits `fn(args...)` without a future. An exception from `fn` goes to `on_error`.
  ///
  /// This never waits for room in the queue: if the pool is full, `on_full` or `on_rejected`
  /// decides what happens. It throws `rejected_execution` after shutdown, or if `on_full` says so.
  /// If the job needs a new thread that cannot be created, it throws that error.
  template <class F, class... A>
    requires is_job<F, A...>
  void execute(F&& fn, A&&... args) {
    execute(job_priority(0), std::forward<F>(fn), std::forward<A>(args)...);
  }

  template <class F, class... A>
    requires is_job<F, A...>
  void execute(job_priority priority, F&& fn, A&&... args) {
    admit(detail::make_detached_job(*core(), std::forward<F>(fn), std::forward<A>(args)...),
          priority);
  }

  /// Like execute(), but returns a future for the job's result. Cancelling the future removes a
  /// queued job from the queue at once, or requests a stop through a running job's token.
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

  /// Returns an awaitable that submits the job when it is awaited, and yields the job's result. If
  /// the pool is full, it waits for room instead of applying `on_full`. It throws
  /// `rejected_execution` if the pool shuts down before there is room.
  ///
  /// Cancellation drops a job that has not started. If the job is running, cancellation requests a
  /// stop through its token, and the await still waits for the job. So `fn` may borrow from the
  /// caller.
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

  /// Starts up to `count` of the core threads that do not exist yet, and returns how many it
  /// started.
  std::size_t prestart(std::size_t count = unbounded);
  /// Changes `core_threads` and `max_threads`, which mean the same as in the options. If jobs are
  /// waiting, the threads that they can now have start at once. A thread beyond the new maximum
  /// retires when its job finishes, and one beyond the core size retires after the keep-alive.
  void resize(std::size_t core_threads, std::size_t max_threads = 0);
  /// Changes `keep_alive`, also for threads that are already idle.
  void set_keep_alive(duration keep_alive);
  /// Changes `allow_core_timeout`, also for threads that are already idle.
  void set_allow_core_timeout(bool allow);

  /// Makes the pool refuse new jobs. Jobs that are already queued still run. It does not wait for
  /// them.
  void shutdown();
  /// Like shutdown(), but also cancels the jobs that have not started, and requests a stop through
  /// the tokens of those that are running. Returns the number of queued jobs that it cancelled.
  std::size_t shutdown_now();
  /// Waits until the state is `terminated`. The awaitable may outlive the pool. Cancelling it stops
  /// the wait and does not affect the pool.
  detail::done_wait terminated();
  /// Blocks until the state is `terminated` and returns true, or returns false if `limit` passes
  /// first. Throws `usage_error` on a runtime's worker, or on one of the pool's own threads.
  bool await_termination(duration limit);

  [[nodiscard]] run_state state() const;
  [[nodiscard]] std::size_t core_threads() const;
  [[nodiscard]] std::size_t max_threads() const;
  [[nodiscard]] duration keep_alive() const;
  [[nodiscard]] bool allows_core_timeout() const;

  [[nodiscard]] std::size_t thread_count() const;
  /// Returns the number of threads that are running a job.
  [[nodiscard]] std::size_t active_count() const;
  /// Returns the largest number of threads that the pool has had at once.
  [[nodiscard]] std::size_t largest_thread_count() const;
  /// Returns the number of accepted jobs that no thread is free to take.
  [[nodiscard]] std::size_t queued_count() const;
  /// Returns the number of jobs that have run on the pool's threads, including those that threw. A
  /// job is counted before its future completes.
  [[nodiscard]] std::uint64_t completed_count() const;
  /// Returns the number of jobs that were rejected: because the pool was full and applied `on_full`
  /// or `on_rejected`, because it was shut down, or because no thread could be created.
  [[nodiscard]] std::uint64_t rejected_count() const;
  /// Returns all of the counts above, with the pool's name.
  [[nodiscard]] pool_metrics metrics() const;

private:
  void admit(detail::job_ptr fresh, job_priority priority);
  [[nodiscard]] const std::shared_ptr<detail::pool_core>& core() const;

  std::shared_ptr<detail::pool_core> core_;
};

}  // namespace forkline
