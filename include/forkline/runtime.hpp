// The runtime: the worker threads on which tasks, timers and I/O run.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/detail/time/scheduled.hpp>
#include <forkline/duration.hpp>
#include <forkline/future.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_state.hpp>
#include <forkline/runtime_handle.hpp>
#include <forkline/runtime_options.hpp>

#include <cstddef>
#include <memory>
#include <string>
#include <utility>

namespace forkline {
namespace detail {

class scheduler;

/// Returns `target`. In the child of a fork() or in a simulation, it throws `usage_error`.
[[nodiscard]] scheduler& require_usable(scheduler& target);

}  // namespace detail

/// Owns a set of workers and the tasks that run on them. Any thread may call any member. In the
/// child process of a fork(), the members throw `usage_error`.
class runtime {
public:
  /// Starts the workers. Throws `usage_error` if an option is invalid, and `std::system_error` if
  /// the threads cannot be started or the chosen backend is unavailable.
  explicit runtime(runtime_options options = {});
  runtime(const runtime&) = delete;
  runtime& operator=(const runtime&) = delete;
  /// Calls shutdown_now(), then waits until every task has unwound. If it is called on one of the
  /// runtime's own threads, it aborts the process, unless exit() is what calls it.
  ~runtime();

  /// Runs `work` on the workers, blocks the calling thread until it completes, and returns its
  /// value. This is how synchronous code calls asynchronous code. An lvalue is borrowed.
  ///
  /// Throws `usage_error` on a worker, `future_cancelled` if the work is cancelled, and
  /// `rejected_execution` after shutdown.
  template <is_awaitable W>
  awaited<W> block_on(W&& work) {
    detail::refuse_on_worker("block_on");
    return detail::block_for_value(detail::spawn_at({executor()}, std::forward<W>(work)));
  }

  /// Runs `fn(args...)` in the same way. The function and its arguments are copied, and the copies
  /// live until the work completes.
  template <class F, class... A>
    requires is_work<F, A...>
  outcome<F, A...> block_on(F&& fn, A&&... args) {
    return block_on(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Starts `work` as a task, and returns its future. After shutdown it throws
  /// `rejected_execution`.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) {
    return detail::spawn_at({executor()}, std::move(work));
  }

  /// Starts `fn(args...)` as a task. The function and its arguments are copied, and the copies live
  /// until the work completes.
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
    return spawn(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// This member and the next three do the same as the functions in schedule.hpp, but may be called
  /// from any thread. After shutdown they throw `rejected_execution`.
  template <class F>
    requires is_work<F>
  future<outcome<F>> schedule(time_point due, F&& fn) {
    return detail::schedule_once(executor(), due, std::forward<F>(fn));
  }

  template <class F>
    requires is_work<F>
  future<outcome<F>> schedule(duration delay, F&& fn) {
    return schedule(detail::due_after(delay), std::forward<F>(fn));
  }

  template <class F>
    requires is_work<F>
  future<> schedule_at_fixed_rate(duration initial, duration period, F&& fn,
                                  missed_ticks policy = missed_ticks::burst) {
    return detail::schedule_periodic(executor(),
                                     detail::periodic_schedule::fixed_rate(initial, period, policy),
                                     std::forward<F>(fn));
  }

  template <class F>
    requires is_work<F>
  future<> schedule_with_fixed_delay(duration initial, duration delay, F&& fn) {
    return detail::schedule_periodic(
        executor(), detail::periodic_schedule::fixed_delay(initial, delay), std::forward<F>(fn));
  }

  /// Makes the members above refuse new work, and stops the periodic jobs. Existing tasks keep
  /// running, and may still spawn more with forkline::spawn() or in a scope.
  void shutdown();
  /// Like shutdown(), but also cancels every task, including any that are spawned later.
  void shutdown_now();
  /// Blocks until the state is `terminated`. Returns false if `limit` passes first. It must not be
  /// called on a worker.
  bool await_termination(duration limit);

  /// Returns a handle that may be copied, and may outlive this runtime.
  [[nodiscard]] runtime_handle handle() const;

  [[nodiscard]] run_state state() const;
  [[nodiscard]] std::size_t worker_count() const;
  /// Returns the I/O backend that is in use, which is never `automatic`.
  [[nodiscard]] io_backend backend() const;
  /// Returns one line that says why that backend is in use, such as the error that io_uring gave.
  [[nodiscard]] std::string backend_reason() const;

  /// Reads the metrics without stopping any worker. It may also be called after termination.
  [[nodiscard]] runtime_metrics metrics() const;
  /// Returns a tree of all tasks, with each one's name, its chains of awaits and what each chain
  /// waits for. It needs no help from the workers, so it works while they are busy or stuck. The
  /// text is meant for people to read, not for programs to parse.
  [[nodiscard]] std::string dump_tasks() const;

  /// Starts recording what the workers do. The trace keeps the newest events that fit in
  /// `max_bytes`. Throws `usage_error` if a trace is already being recorded, or if `max_bytes` is
  /// too small for the number of workers.
  void start_trace(std::size_t max_bytes = std::size_t{16} << 20U);
  /// Stops recording, and returns the trace as JSON that Perfetto can open. Throws `usage_error` if
  /// no trace is being recorded.
  [[nodiscard]] std::string stop_trace();

  /// Returns the runtime's scheduler. This is internal, and not for users.
  [[nodiscard]] detail::scheduler& scheduler() const { return detail::require_usable(*scheduler_); }
  /// Returns the scheduler as an executor. This is internal, and not for users.
  [[nodiscard]] detail::executor* executor() const;

private:
  friend class hosted_runtime;

  runtime(std::in_place_t, std::unique_ptr<detail::scheduler> made) noexcept;

  std::unique_ptr<detail::scheduler> scheduler_;
};

/// Creates a default runtime, runs `work` with block_on(), and destroys the runtime. This is what
/// main() usually calls. Tasks that are still running when the work completes are cancelled, and
/// the call waits for them.
template <is_awaitable W>
awaited<W> run(W&& work) {
  detail::refuse_on_worker("run");
  return runtime().block_on(std::forward<W>(work));
}

/// Runs `fn(args...)` in the same way. The function and its arguments are copied, and the copies
/// live until the work completes.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> run(F&& fn, A&&... args) {
  return forkline::run(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

}  // namespace forkline
