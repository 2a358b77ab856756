// Handles to work that is running. They work across runtimes, and may outlive them.
#pragma once

#include <forkline/detail/future/future_wait.hpp>
#include <forkline/task.hpp>

#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {

template <class T = void>
class future;

/// Copyable; any number of tasks may await it, and each gets a copy of the value or the same
/// exception. Cancelling a waiter ends only its wait.
template <class T = void>
class shared_future {
public:
  /// Empty, to be assigned.
  shared_future() = default;

  /// Any thread.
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

/// Running work. There is no blocking get. Awaiting yields the value once or rethrows, after the
/// work's function and arguments are destroyed; if the work was cancelled and the waiter was not,
/// it throws `future_cancelled`.
///
/// An lvalue is borrowed: cancelling the waiter ends only the wait, and it can be awaited again.
/// An rvalue is owned: cancelling the waiter cancels the work and waits for its end.
///
/// Dropping it detaches the work. An exception or failed `result` that nobody observed goes to
/// `on_error`; cancellation and `broken_promise` never do.
template <class T>
class future : public detail::awaitable_anywhere<future<T>> {
public:
  /// Empty, to be assigned.
  future() = default;
  future(const future&) = delete;  // A future has one owner: use std::move, or share().
  future(future&&) noexcept = default;
  future& operator=(future&&) noexcept = default;

  /// Any thread. Work not yet started never starts; running work may still deliver. False if it
  /// is done already, or this future is empty.
  bool cancel() noexcept {
    // The waiter that this wakes may destroy *this.
    const auto state = state_;
    return state && state->cancel();
  }

  /// False if it is empty: default-constructed, moved from or shared.
  [[nodiscard]] bool valid() const noexcept { return static_cast<bool>(state_); }
  /// Any thread.
  [[nodiscard]] bool is_done() const { return state()->is_done(); }
  /// Any thread. Whether it ended by cancellation.
  [[nodiscard]] bool is_cancelled() const {
    return is_done() && state_->status() == detail::completion_status::cancelled;
  }

  /// Leaves this future empty. One that has yielded its value is a `usage_error`.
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

/// Waits until all are done, however they end. It borrows the vector and consumes none of the
/// futures. Cancelling it ends only the wait.
template <class T>
task<> wait_all(std::vector<future<T>>& futures) {
  if (detail::cancel_requested(*detail::this_worker().current)) throw cancelled();
  for (std::size_t index = 0; index < futures.size(); ++index) {
    co_await detail::done_wait(futures[index].state());
  }
}

}  // namespace forkline
