// Jobs that run later, or periodically, on the current runtime.
//
// `fn` is copied, and the copy lives until the job finishes. It runs on a worker, so it must not
// block. It may return a task, which is then awaited as part of the run. A job is a task of its
// own, and inherits neither cancellation nor task-locals. Delays count from the call, and a
// negative delay counts as zero.
//
// These functions must be called on a worker. On an external thread, call the members of `runtime`
// that have the same names.
#pragma once

#include <forkline/detail/time/scheduled.hpp>
#include <forkline/duration.hpp>
#include <forkline/future.hpp>
#include <forkline/interval.hpp>

#include <utility>

namespace forkline {

/// Runs `fn` once, no earlier than `due`. Jobs that are scheduled on one worker with equal
/// deadlines start in the order of the calls. The job still runs after runtime::shutdown(), but
/// future::cancel() and runtime::shutdown_now() cancel it.
template <class F>
  requires is_work<F>
future<outcome<F>> schedule(time_point due, F&& fn) {
  return detail::schedule_once(nullptr, due, std::forward<F>(fn));
}

/// Like the overload for a time point, but runs `fn` once `delay` has passed.
template <class F>
  requires is_work<F>
future<outcome<F>> schedule(duration delay, F&& fn) {
  return detail::schedule_once(nullptr, detail::due_after(delay), std::forward<F>(fn));
}

template <class When, is_awaitable W>
void schedule(When, W&&) = delete;  // The job is a function: pass it uncalled, or in a lambda.

/// Runs `fn` after `initial`, after `initial + period` and so on, without drift. Runs never
/// overlap. If a run falls due during another, it starts when that one finishes, and `policy`
/// decides when the next is due. A period of zero or less is a `usage_error`.
///
/// future::cancel() stops the job, and cancels a run that is in progress. runtime::shutdown() lets
/// that run finish, and the job then completes as cancelled. An exception stops the job, and goes
/// both to the future and to `on_error`. A failed `result` goes to `on_error`, and the job
/// continues.
template <class F>
  requires is_work<F>
future<> schedule_at_fixed_rate(duration initial, duration period, F&& fn,
                                missed_ticks policy = missed_ticks::burst) {
  return detail::schedule_periodic(
      nullptr, detail::periodic_schedule::fixed_rate(initial, period, policy), std::forward<F>(fn));
}

/// Like schedule_at_fixed_rate(), but each run starts `delay` after the previous one has finished.
template <class F>
  requires is_work<F>
future<> schedule_with_fixed_delay(duration initial, duration delay, F&& fn) {
  return detail::schedule_periodic(nullptr, detail::periodic_schedule::fixed_delay(initial, delay),
                                   std::forward<F>(fn));
}

}  // namespace forkline
