// Passing a failure on to the caller of a task, with no exception and no test.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/propagation.hpp>
#include <forkline/result.hpp>

#include <type_traits>
#include <utility>

namespace forkline {

/// `co_await propagate(work)` yields the plain value of `work`, which is an awaitable or a
/// `result`. If the work is cancelled, throws or yields a failed `result`, the calling task ends
/// the same way at once. No exception is thrown through the task: its locals are destroyed in the
/// usual order, and its `catch` blocks are not entered.
///
/// A failed `result` can leave only a task that returns a `result`, whose error type it converts
/// to. The value of an lvalue `result` is yielded as a reference, and that of an rvalue is moved.
///
/// It borrows `work`, and must be the whole operand of a `co_await` in a `task`.
template <class W>
  requires is_awaitable<W> || detail::is_result_v<std::remove_cvref_t<W>>
[[gnu::always_inline]] inline detail::propagation<W, detail::passing::failed_results> propagate(
    W&& work) noexcept {
  return detail::propagation<W, detail::passing::failed_results>(std::forward<W>(work));
}

/// Like propagate(), but only a cancellation or an exception ends the calling task. A `result` is
/// yielded as it is, for the task to test, so the task may return any type.
template <is_awaitable W>
[[gnu::always_inline]] inline detail::propagation<W, detail::passing::exceptions> or_end(
    W&& work) noexcept {
  return detail::propagation<W, detail::passing::exceptions>(std::forward<W>(work));
}

}  // namespace forkline
