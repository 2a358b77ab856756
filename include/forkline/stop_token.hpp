// Bridges between forkline's cancellation and std::stop_token, one in each direction.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/limited.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/promise.hpp>
#include <forkline/when_all.hpp>

#include <optional>
#include <stop_token>
#include <system_error>
#include <utility>

namespace forkline {
namespace detail {

/// Cancels a context when a stop is requested. It may move until it listens.
struct stop_listener {
  stop_listener() = default;
  stop_listener(stop_listener&&) noexcept {}
  stop_listener& operator=(stop_listener&&) noexcept { return *this; }

  std::optional<std::stop_callback<context_canceller>> callback;
};

template <class W>
class [[nodiscard]] stoppable_operation final
    : public scoped_operation<stoppable_operation<W>, W, limited<awaited<W>>> {
  using base = scoped_operation<stoppable_operation, W, limited<awaited<W>>>;

public:
  stoppable_operation(std::stop_token token, W&& work)
      : base(std::in_place, std::forward<W>(work)), token_(std::move(token)) {}

private:
  friend base;

  void entered() noexcept {
    listener_.callback.emplace(std::move(token_), context_canceller{&this->scope_});
  }
  void leaving() noexcept { listener_.callback.reset(); }
  void deliver(slot<limited<awaited<W>>>& out) noexcept {
    deliver_limited<awaited<W>>(*this, out, *this->scope_.parent, std::errc::operation_canceled);
  }

  std::stop_token token_;
  stop_listener listener_;
};

template <class Op>
task<> await_then_set(captured<Op>& work, promise<>& finished) {
  co_await work;
  finished.set_value();
}

/// Cancelling the owner of a promise's future requests that promise's token.
template <class Op>
task<typename Op::operation_result> run_with_token_of(promise<> finished, Op call) {
  captured relay(detail::to_operation(finished.get_future()));
  captured work(std::move(call));
  co_await when_all(relay, detail::await_then_set(work, finished));
  co_return work.completion().take();
}

}  // namespace detail

/// timeout() with a token in place of the clock: starts `work`, cancels it when any thread requests
/// a stop, and waits for it to end. Its value or exception is delivered even if late. If it ended
/// cancelled: `cancelled` when the caller is, else std::errc::operation_canceled. Yields result<T>;
/// where `work` itself yields a result<T>, the two are merged. An lvalue is borrowed.
template <is_awaitable W>
detail::stoppable_operation<W> until_stopped(std::stop_token token, W&& work) {
  return {std::move(token), std::forward<W>(work)};
}

/// Awaits `fn(token, args...)`, all copied, where the token is requested if the caller is cancelled
/// before that ends. Its callbacks run on the canceller's thread, and have returned when this ends.
/// Whatever `fn` returns or throws is delivered, stopped or not.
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
