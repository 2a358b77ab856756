// Starting independent work on the current runtime.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/future.hpp>

#include <utility>

namespace forkline {

/// Starts `work` as a new task, and returns its future. The task inherits neither cancellation nor
/// task-locals, and may outlive the caller, so prefer a scope where you can. Call this only on a
/// worker. On other threads, use runtime::spawn().
template <is_awaitable W>
future<awaited<W>> spawn(W work) {
  return detail::spawn_at({}, std::move(work));
}

/// Starts `fn(args...)` as a new task in the same way. The function and its arguments are copied,
/// and the copies live until the work has finished.
///
/// g++ before 14 miscompiles a lambda that owns something if it is written inside a co_await
/// expression. With such a lambda, store the future first and await it in a separate statement.
template <class F, class... A>
  requires is_work<F, A...>
future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
  return detail::spawn_at({}, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

}  // namespace forkline
