// Calling a function that blocks, from a task.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/pool/job_wait.hpp>

#include <utility>

namespace forkline {

/// Runs the plain function `fn(args...)` on the current runtime's own pool, which grows to
/// `max_blocking_threads`; further calls wait their turn. Both are copied, and destroyed before the
/// await ends. `fn` may take a leading std::stop_token.
///
/// Cancellation drops a job that has not started. It requests a running job's stop token and waits
/// for its value or exception, so `fn` may borrow from the caller.
template <class F, class... A>
  requires is_job<F, A...>
detail::job_wait<job_outcome<F, A...>> run_blocking(F&& fn, A&&... args) {
  detail::refuse_temporary_closures<F, A...>();
  return {detail::make_job(std::forward<F>(fn), std::forward<A>(args)...), nullptr,
          detail::if_running::wait};
}

namespace detail {

/// run_blocking() for a call that cannot be interrupted, such as getaddrinfo(). Cancellation ends
/// the await at once. The job runs on, perhaps after the runtime has gone, and its value or
/// exception is dropped. So `fn` must borrow nothing, and its value must own whatever it acquired.
template <class F, class... A>
  requires is_job<F, A...>
job_wait<job_outcome<F, A...>> run_abandonable(F&& fn, A&&... args) {
  refuse_temporary_closures<F, A...>();
  return {detail::make_job(std::forward<F>(fn), std::forward<A>(args)...), nullptr,
          if_running::abandon};
}

}  // namespace detail
}  // namespace forkline
