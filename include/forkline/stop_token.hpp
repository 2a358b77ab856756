// Bridges between forkline's cancellation and std::stop_token, one in each direction.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/limited.hpp>
#include <forkline/detail/cancel/stop_scope.hpp>
#include <forkline/promise.hpp>
#include <forkline/propagate.hpp>
#include <forkline/when_all.hpp>

#include <stop_token>
#include <system_error>
#include <utility>

namespace forkline {
namespace detail {

template <class W>
class [[nodiscard]] stoppable_operation final
    : public stop_scope<stoppable_operation<W>, W, limited<awaited<W>>> {
public:
  using stop_scope<stoppable_operation, W, limited<awaited<W>>>::stop_scope;

private:
  friend scoped_operation<stoppable_operation, W, limited<awaited<W>>>;

  void deliver(slot<limited<awaited<W>>>& out) noexcept {
    deliver_limited<awaited<W>>(*this, out, *this->scope_.parent, std::errc::operation_canceled);
  }
};

template <class Op>
task<> await_then_set(captured<Op>& work, promise<>& finished) {
  co_await work;
  finished.set_value();
}

/// Runs `call`, which was given the stop token of `finished`. One branch owns and awaits the
/// promise's future. Cancelling the caller therefore cancels that future, which requests the stop.
template <class Op>
task<typename Op::operation_result> run_with_token_of(promise<> finished, Op call) {
  captured relay(detail::to_operation(finished.get_future()));
  captured work(std::move(call));
  co_await or_end(when_all(relay, detail::await_then_set(work, finished)));
  co_return co_await or_end(completion_of(work.completion()));
}

}  // namespace detail

/// Like timeout(), but with a stop token in place of a time limit. It starts `work`, cancels it
/// when any thread requests a stop, and waits for it to complete. An lvalue `work` is borrowed.
///
/// It yields a `result<T>`. If `work` itself yields a `result<T>`, that is not wrapped in a second
/// one. The work's value or exception is delivered even if it comes after the stop. If the work
/// completes as cancelled, the result holds std::errc::operation_canceled, unless the caller is
/// cancelled too. In that case the await throws `cancelled`.
template <is_awaitable W>
detail::stoppable_operation<W> until_stopped(std::stop_token token, W&& work) {
  return {std::move(token), std::forward<W>(work)};
}

/// Calls `fn(token, args...)`, and awaits its result if that is a lazy awaitable. A stop is
/// requested on the token if the caller is cancelled before the call completes. The function and
/// its arguments are copied.
///
/// The token's callbacks run on the thread that cancels, and have returned by the time this
/// completes. Whatever `fn` returns or throws is delivered, whether or not a stop was requested.
template <class F, class... A>
  requires is_work<F, std::stop_token, A...>
task<outcome<F, std::stop_token, A...>> with_stop_token(F&& fn, A&&... args) {
  detail::refuse_temporary_closures<F, A...>();
  promise<> finished;
  auto call =
      detail::make_call(std::forward<F>(fn), finished.stop_token(), std::forward<A>(args)...);
  return detail::run_with_token_of(std::move(finished), std::move(call));
}

}  // namespace forkline
