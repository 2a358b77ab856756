// How a failure's trace is recorded on its way outwards. See failure_trace.hpp.
//
// Nothing here runs until something has failed. If there is no memory for a trace, the failure goes
// on without it.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/base/error_sink.hpp>
#include <forkline/result.hpp>

#include <exception>
#include <source_location>

namespace forkline::detail {

struct task_root;

template <class T>
[[nodiscard, gnu::always_inline]] inline bool holds_failed_result(
    [[maybe_unused]] slot<T>& completed) noexcept {
  if constexpr (is_result_v<T>) {
    return completed.has_value() && !completed.value().has_value();
  } else {
    return false;
  }
}

/// Records that `error` has reached the co_await at `place`, in the running task.
void note_exception(const std::exception_ptr& error, std::source_location place) noexcept;

/// Records that a failed result has reached the co_await whose slot is `awaiting`.
void note_failed_result(const slot_base& awaiting) noexcept;
/// Records that a failed result, which the coroutine already had, leaves it at a co_await.
void note_failed_result(await_site leaving) noexcept;

/// Records that the work of `task` has left an exception or a failed result in `completed`. A
/// result cannot carry its trace, so `sink` is then set to a handler that adds the trace to the
/// exception which stands for the result, and passes that on to the runtime's `on_error`.
void note_failed_task(task_root& task, const slot_base& completed, error_sink& sink) noexcept;

}  // namespace forkline::detail
