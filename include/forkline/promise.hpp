// promise<T>: completes a future from any thread or callback.
#pragma once

#include <forkline/future.hpp>

#include <atomic>
#include <exception>
#include <stop_token>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// Setting the promise, destroying it and cancelling its future may race. Each first calls claim(),
/// and only the winner stores a completion and publishes it.
template <class T>
class promise_state final : public future_state<T> {
public:
  /// Returns true for the first caller only.
  [[nodiscard]] bool claim() noexcept {
    return !claimed_.exchange(true, std::memory_order_relaxed);
  }

  bool cancel() noexcept override {
    if (!claim()) return false;
    this->set_cancelled();
    stop.request_stop();
    this->publish();
    return true;
  }

  std::stop_source stop;
  std::atomic<bool> has_future{false};

private:
  std::atomic<bool> claimed_{false};
};

}  // namespace detail

/// The producing side of a future. Any thread may use it. Several threads may race to set it, and
/// the first wins. If it is destroyed without being set, its future throws `broken_promise`.
///
/// Cancelling the future completes it at once, without waiting for the producer. So the producer
/// must not borrow anything from the task that awaits the future.
template <class T = void>
class promise {
public:
  promise() : state_(new detail::promise_state<T>()) {}
  promise(promise&&) noexcept = default;
  promise& operator=(promise&& other) noexcept {
    promise taken(std::move(other));
    std::swap(state_, taken.state_);
    return *this;
  }
  ~promise() {
    if (!state_ || !state_->claim()) return;
    state_->set_exception(
        detail::make_error<broken_promise>("the promise was destroyed before it was set"));
    state_->publish();
  }

  /// Returns the promise's future. A second call throws `usage_error`.
  [[nodiscard]] future<T> get_future() {
    if (state()->has_future.exchange(true, std::memory_order_relaxed)) {
      detail::throw_usage_error("get_future() was called twice: share() the first future instead");
    }
    return future<T>(state_);
  }

  /// Completes the future with a value constructed from the arguments. If that constructor throws,
  /// the future gets the exception. Returns false, and leaves the arguments untouched, if the
  /// future has already been set or cancelled.
  template <class... V>
    requires std::is_constructible_v<detail::stored<T>, V...>
  bool set_value(V&&... value) {
    const auto held = state();  // The task that this wakes may destroy *this.
    if (!held->claim()) return false;
    held->set_from([&] { return detail::stored<T>(std::forward<V>(value)...); });
    held->publish();
    return true;
  }

  /// Completes the future with `error`, which must not be null. Returns false if the future has
  /// already been set or cancelled.
  bool set_exception(std::exception_ptr error) {
    if (!error)
      detail::throw_usage_error("set_exception() was given no exception: use set_value()");
    const auto held = state();
    if (!held->claim()) return false;
    held->set_exception(std::move(error));
    held->publish();
    return true;
  }

  /// Returns a token on which a stop is requested when the future is cancelled. Its callbacks run
  /// on the thread that cancels.
  [[nodiscard]] std::stop_token stop_token() const { return state()->stop.get_token(); }

private:
  const detail::state_ptr<detail::promise_state<T>>& state() const {
    if (!state_) detail::throw_usage_error("this promise was moved from: use the one it moved to");
    return state_;
  }

  detail::state_ptr<detail::promise_state<T>> state_;
};

}  // namespace forkline
