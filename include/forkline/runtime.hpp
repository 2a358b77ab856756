// The pool of workers that tasks, timers and I/O run on.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/detail/time/scheduled.hpp>
#include <forkline/duration.hpp>
#include <forkline/future.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_state.hpp>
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

/// Blocks this thread until `work` is done, then returns its value or throws its failure.
template <class T>
T block_for_value(const future<T>& work) {
  future_state<T>& state = *work.state();
  state.block_until_done();
  state.observe();
  if (work.is_cancelled()) throw future_cancelled(future_cancelled_message);
  return state.take();
}

}  // namespace detail

/// Any thread may call any member. In the child of a fork() they throw `usage_error`.
class runtime {
public:
  /// Starts the workers. Throws `usage_error` for a bad option, and std::system_error if threads or
  /// the chosen backend cannot be had.
  explicit runtime(runtime_options options = {});
  runtime(const runtime&) = delete;
  runtime& operator=(const runtime&) = delete;
  /// shutdown_now(), then waits until every task has unwound. On one of its own threads it aborts.
  ~runtime();

  /// The one bridge from synchronous code: runs `work` on the workers and blocks until it ends.
  /// An lvalue is borrowed. On a worker it throws `usage_error`; if the work is cancelled,
  /// `future_cancelled`; after shutdown, `rejected_execution`.
  template <is_awaitable W>
  awaited<W> block_on(W&& work) {
    detail::refuse_on_worker("block_on");
    return detail::block_for_value(detail::spawn_at({executor()}, std::forward<W>(work)));
  }

  /// The same for `fn(args...)`. Both are copied, and kept until the work ends.
  template <class F, class... A>
    requires is_work<F, A...>
  outcome<F, A...> block_on(F&& fn, A&&... args) {
    return block_on(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Starts a task. After shutdown it throws `rejected_execution`.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) {
    return detail::spawn_at({executor()}, std::move(work));
  }

  /// The same for `fn(args...)`. Both are copied, and kept until the work ends.
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
    return spawn(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// The functions of schedule.hpp, from any thread. After shutdown they throw
  /// `rejected_execution`.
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

  /// Refuses outside work and ends periodic jobs. Live tasks run on, and may spawn more.
  void shutdown();
  /// Also cancels every task, present and future.
  void shutdown_now();
  /// Blocks until the state is `terminated`; false if `limit` passes first. Not on a worker.
  bool await_termination(duration limit);

  [[nodiscard]] run_state state() const;
  [[nodiscard]] std::size_t worker_count() const;
  /// Never `automatic`.
  [[nodiscard]] io_backend backend() const;
  /// One line on why that backend is in use, such as the error that io_uring gave.
  [[nodiscard]] std::string backend_reason() const;

  /// It stops no worker, and may be called after termination too.
  [[nodiscard]] runtime_metrics metrics() const;
  /// Every task as a tree: its name, its chains of awaits and what each waits for. It needs nothing
  /// of the workers, so it works while they are busy or stuck. The text is for people to read.
  [[nodiscard]] std::string dump_tasks() const;

  /// Starts to record what the workers do, and keeps the newest events that fit in `max_bytes`.
  /// Throws `usage_error` if a trace is on already, or that is too little for the workers.
  void start_trace(std::size_t max_bytes = std::size_t{16} << 20U);
  /// Ends the trace, and gives it as JSON that Perfetto opens. `usage_error` if none is on.
  [[nodiscard]] std::string stop_trace();

  /// For forkline; not for users.
  [[nodiscard]] detail::scheduler& scheduler() const { return detail::require_usable(*scheduler_); }
  /// The same object as its base class; not for users.
  [[nodiscard]] detail::executor* executor() const;

private:
  std::unique_ptr<detail::scheduler> scheduler_;
};

/// A default runtime for the length of one block_on(): what main() calls. Tasks that are still
/// running when the work ends are cancelled and awaited.
template <is_awaitable W>
awaited<W> run(W&& work) {
  detail::refuse_on_worker("run");
  return runtime().block_on(std::forward<W>(work));
}

/// The same for `fn(args...)`. Both are copied, and kept until the work ends.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> run(F&& fn, A&&... args) {
  return forkline::run(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

}  // namespace forkline
