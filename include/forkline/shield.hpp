// Protecting asynchronous clean-up from cancellation.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/propagate.hpp>

#include <utility>

namespace forkline {
namespace detail {

template <class W>
class [[nodiscard]] shield_operation final
    : public scoped_operation<shield_operation<W>, W, awaited<W>, node_kind::shield> {
public:
  using shield_operation::scoped_operation::scoped_operation;
};

template <class Op, class Cleanup>
task<typename Op::operation_result> run_finally(Op work, Cleanup cleanup) {
  captured first(std::move(work));
  captured last(shield_operation<Cleanup>(std::in_place, std::move(cleanup)));
  co_await first;
  co_await last;
  if (first.completion().status() == completion_status::exception) {
    if (last.completion().status() == completion_status::exception) {
      report_error(*this_worker().current, last.completion().take_exception());
    }
  } else if (!last.completion().has_value()) {
    first.completion().clear();
    first.completion().set_failure_from(last.completion());
  }
  co_return co_await or_end(completion_of(first.completion()));
}

}  // namespace detail

/// Awaits `work`, and hides from it any cancellation of the caller, including that by
/// shutdown_now(). Use it for clean-up that has to wait, and bound the wait with
/// `shield(timeout(...))`. Timers, I/O and run_blocking keep working during shutdown, until the
/// last task has ended. An lvalue `work` is borrowed.
template <is_awaitable W>
detail::shield_operation<W> shield(W&& work) {
  return {std::in_place, std::forward<W>(work)};
}

/// Awaits `work`, and then awaits `cleanup()` inside a shield. The clean-up runs however the work
/// completes, even if the work is cancelled before it starts. If both throw, the work's exception
/// is rethrown and the clean-up's goes to `on_error`. An lvalue `work` is borrowed, and `cleanup`
/// is copied.
template <is_awaitable W, is_work F>
detail::unskippable<awaited<W>> finally(W&& work, F&& cleanup) {
  detail::refuse_temporary_closures<F>();
  auto call = detail::make_call(std::forward<F>(cleanup));
  return detail::unskippable(
      detail::run_finally(detail::to_operation(std::forward<W>(work)), std::move(call)));
}

template <class W, is_awaitable F>
void finally(W&&, F&&) = delete;  // The clean-up is a function: pass it uncalled, or in a lambda.

}  // namespace forkline
