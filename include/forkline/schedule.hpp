// Jobs that run later, or again and again, on the current runtime.
//
// `fn` is copied, and kept until the job ends. It runs on a worker, so it must not block; it may
// return a task, which is then awaited as part of the run. A job is a task of its own, and inherits
// neither cancellation nor task-locals. Times count from the call, and a negative one is zero.
//
// These functions need a worker. From any other thread, call the members of `runtime`.
#pragma once

#include <forkline/detail/time/scheduled.hpp>
#include <forkline/duration.hpp>
#include <forkline/future.hpp>
#include <forkline/interval.hpp>

#include <utility>

namespace forkline {

/// Runs `fn` once, never early. On one worker, jobs with equal deadlines start in the order of the
/// calls. It still runs after runtime::shutdown(); future::cancel() and shutdown_now() cancel it.
template <class F>
  requires is_work<F>
future<outcome<F>> schedule(time_point due, F&& fn) {
  return detail::schedule_once(nullptr, due, std::forward<F>(fn));
}

/// The same after a delay.
template <class F>
  requires is_work<F>
future<outcome<F>> schedule(duration delay, F&& fn) {
  return detail::schedule_once(nullptr, detail::due_after(delay), std::forward<F>(fn));
}

template <class When, is_awaitable W>
void schedule(When, W&&) = delete;  // The job is a function: pass it uncalled, or in a lambda.

/// Starts `fn` at `initial`, `initial + period` and so on, without drift. Runs never overlap: one
/// that falls due during another starts when that ends, and `policy` says what follows it.
///
/// future::cancel() ends the job, and reaches a run in progress. runtime::shutdown() lets that run
/// finish, then ends the job as cancelled. An exception completes the future and also goes to
/// `on_error`. A failed `result` goes to `on_error`, and the job carries on.
template <class F>
  requires is_work<F>
future<> schedule_at_fixed_rate(duration initial, duration period, F&& fn,
                                missed_ticks policy = missed_ticks::burst) {
  return detail::schedule_periodic(
      nullptr, detail::periodic_schedule::fixed_rate(initial, period, policy), std::forward<F>(fn));
}

/// The same, but each run starts `delay` after the one before has ended.
template <class F>
  requires is_work<F>
future<> schedule_with_fixed_delay(duration initial, duration delay, F&& fn) {
  return detail::schedule_periodic(nullptr, detail::periodic_schedule::fixed_delay(initial, delay),
                                   std::forward<F>(fn));
}

}  // namespace forkline
