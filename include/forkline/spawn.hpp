// Starting independent work on the current runtime.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/future.hpp>

#include <utility>

namespace forkline {

/// Starts `work` as a task of its own. It inherits neither cancellation nor task-locals, and may
/// outlive the caller: prefer a scope. Only on a worker; elsewhere use runtime::spawn().
template <is_awaitable W>
future<awaited<W>> spawn(W work) {
  return detail::spawn_at({}, std::move(work));
}

/// The same for `fn(args...)`. Both are copied, and kept until the work ends. With g++ before
/// 14, write no lambda that owns something inside a co_await expression: await the future later.
template <class F, class... A>
  requires is_work<F, A...>
future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
  return detail::spawn_at({}, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

}  // namespace forkline
