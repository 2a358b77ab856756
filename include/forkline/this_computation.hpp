// Functions that act on the calling computation, which is a plain function under compute().
#pragma once

#include <forkline/detail/cancel/entered_scope.hpp>
#include <forkline/detail/compute/fork_scope.hpp>
#include <forkline/detail/compute/plain_fork.hpp>

#include <concepts>
#include <type_traits>
#include <utility>

namespace forkline::this_computation {

/// Does what a fork_join() does besides forking: it lets timers, sockets and other tasks run if
/// they are due, and throws `cancelled` if the computation has been cancelled. So it too may return
/// on a different thread. Call it every few microseconds in a long loop that does not fork. Outside
/// compute(), it does nothing.
[[gnu::always_inline]] inline void checkpoint() { detail::count_plain_step(); }

/// Returns `fn()`, which no cancellation of the caller interrupts. Its forks still run in parallel,
/// and still give way to other tasks. Outside compute(), it only calls `fn`.
template <std::invocable F>
std::invoke_result_t<F> shield(F&& fn) {
  if (detail::this_worker().computing == nullptr) return std::forward<F>(fn)();
  detail::entered_scope shielded(detail::node_kind::shield);
  detail::fork_scope with_its_forks;
  return std::forward<F>(fn)();
}

}  // namespace forkline::this_computation
