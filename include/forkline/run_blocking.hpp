// A way for a task to call a blocking function without holding up its worker.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/pool/job_wait.hpp>

#include <utility>

namespace forkline {

/// Runs the plain function `fn(args...)` on the current runtime's blocking pool, and yields what it
/// returns or rethrows what it throws. The pool grows to `max_blocking_threads`; beyond that, calls
/// wait for a free thread. The function and its arguments are copied, and the copies are destroyed
/// before the await completes. `fn` may take a std::stop_token as its first parameter. It
/// runs outside any task, so it has no deadline, and sees task-locals only through carry_locals().
///
/// Cancellation drops a job that has not started. If the job is running, cancellation requests a
/// stop through its token, and the await still waits for its value or exception. So `fn` may borrow
/// from the caller.
template <class F, class... A>
  requires is_job<F, A...>
detail::job_wait<job_outcome<F, A...>> run_blocking(F&& fn, A&&... args) {
  detail::refuse_temporary_closures<F, A...>();
  return {detail::make_job(std::forward<F>(fn), std::forward<A>(args)...), nullptr,
          detail::if_running::wait};
}

namespace detail {

/// Like run_blocking(), but for a call that cannot be interrupted, such as getaddrinfo().
/// Cancellation completes the await at once. The job keeps running, perhaps after the runtime has
/// been destroyed, and its value or exception is dropped. So `fn` must not borrow anything, and its
/// return value must own any resource that it acquired.
template <class F, class... A>
  requires is_job<F, A...>
job_wait<job_outcome<F, A...>> run_abandonable(F&& fn, A&&... args) {
  refuse_temporary_closures<F, A...>();
  return {detail::make_job(std::forward<F>(fn), std::forward<A>(args)...), nullptr,
          if_running::abandon};
}

}  // namespace detail
}  // namespace forkline
