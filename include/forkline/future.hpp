// Futures: handles to work that is already running. A future may be awaited on another runtime than
// the one that runs its work, and may outlive both.
#pragma once

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/future/future_wait.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {

template <class T = void>
class future;

/// A copyable future, made by future::share(). Any number of tasks may await it, and each gets a
/// copy of the value or the same exception. Cancelling a task that awaits it ends only that task's
/// wait, and the work continues.
template <class T = void>
class shared_future {
public:
  /// Creates an empty shared_future, which can be assigned to.
  shared_future() = default;

  /// Returns true if the work has completed. Any thread may call it. Throws `usage_error` if this
  /// shared_future is empty.
  [[nodiscard]] bool is_done() const {
    if (!state_) detail::throw_usage_error(detail::empty_future_message);
    return state_->is_done();
  }

  // For forkline and for other libraries' coroutines; not for users.
  auto as_operation() const noexcept {
    return detail::future_wait<T, detail::future_use::share>(state_);
  }
  auto operator co_await() const { return detail::external_awaiter<const shared_future&>(*this); }

private:
  friend future<T>;
  explicit shared_future(detail::state_ptr<detail::future_state<T>> state) noexcept
      : state_(std::move(state)) {}

  detail::state_ptr<detail::future_state<T>> state_;
};

/// A handle to running work. Awaiting it yields the work's value or rethrows its exception, and can
/// do so only once. By then, the work's function and arguments have been destroyed. If the work was
/// cancelled but the awaiting task was not, the await throws `future_cancelled`. There is no
/// blocking get(): outside a task, use runtime::block_on().
///
/// Awaiting an lvalue borrows the future. Cancelling the awaiting task then ends only the wait, and
/// the future can be awaited again. Awaiting an rvalue takes ownership. Cancelling the awaiting
/// task then cancels the work too, and waits for it to finish.
///
/// Destroying a future detaches the work, which keeps running. An exception or a failed `result`
/// that nobody has observed goes to `on_error`. Cancellation and `broken_promise` never go there.
template <class T>
class future : public detail::awaitable_anywhere<future<T>> {
public:
  /// Creates an empty future, which can be assigned to.
  future() = default;
  future(const future&) = delete;  // A future has one owner: use std::move, or share().
  future(future&&) noexcept = default;
  future& operator=(future&&) noexcept = default;

  /// Requests cancellation of the work, and does not wait for it. Work that has not started never
  /// starts, but running work may still deliver a value. Returns false if the work has already
  /// completed, or this future is empty. Any thread may call it.
  bool cancel() noexcept {
    // Keep the state alive with a copy, because the task that this wakes may destroy *this.
    const auto state = state_;
    return state && state->cancel();
  }

  /// Returns false if this future is empty, because it was default-constructed, moved from or
  /// shared.
  [[nodiscard]] bool valid() const noexcept { return static_cast<bool>(state_); }
  /// Returns true if the work has completed. Any thread may call it. Throws `usage_error` if this
  /// future is empty.
  [[nodiscard]] bool is_done() const { return state()->is_done(); }
  /// Returns true if the work has completed as cancelled. Any thread may call it. Throws
  /// `usage_error` if this future is empty.
  [[nodiscard]] bool is_cancelled() const {
    return is_done() && state_->status() == detail::completion_status::cancelled;
  }

  /// Converts this future to a shared_future, and leaves it empty. Throws `usage_error` if it is
  /// already empty, or has already yielded its result.
  [[nodiscard]] shared_future<T> share() && {
    static_assert(std::is_copy_constructible_v<detail::stored<T>>,
                  "a shared_future copies its value: wrap a move-only one in std::shared_ptr");
    if (state()->is_observed()) detail::throw_usage_error(detail::future_awaited_twice_message);
    return shared_future<T>(std::move(state_));
  }

  void get() const = delete;  // Write co_await future, or outside a task runtime.block_on(future).

  // For forkline; not for users.
  explicit future(detail::state_ptr<detail::future_state<T>> state) noexcept
      : state_(std::move(state)) {}
  [[nodiscard]] const detail::state_ptr<detail::future_state<T>>& state() const {
    if (!state_) detail::throw_usage_error(detail::empty_future_message);
    return state_;
  }
  auto as_operation() & noexcept {
    return detail::future_wait<T, detail::future_use::borrow>(state_);
  }
  auto as_operation() && noexcept {
    return detail::future_wait<T, detail::future_use::own>(std::move(state_));
  }

private:
  detail::state_ptr<detail::future_state<T>> state_;
};

/// Waits until all the futures are done, whether they succeed, fail or are cancelled. It borrows
/// the vector and takes no result, so each future can still be awaited. Cancelling the caller ends
/// only the wait.
template <class T>
task<> wait_all(std::vector<future<T>>& futures) {
  co_await or_end(detail::cancellation_point());
  for (std::size_t index = 0; index < futures.size(); ++index) {
    co_await or_end(detail::done_wait(futures[index].state()));
  }
}

}  // namespace forkline
