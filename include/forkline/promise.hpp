// promise<T>: completes a future from any thread or callback.
//
// Setting, cancelling and destroying race for one claim. Its winner alone writes and publishes.
#pragma once

#include <forkline/future.hpp>

#include <atomic>
#include <exception>
#include <stop_token>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

template <class T>
class promise_state final : public future_state<T> {
public:
  /// True for the one caller that gets to write the ending.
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

/// Any thread may use it, and several may race to set it. Destroyed unset, it ends its future with
/// `broken_promise`. Cancelling that future ends it at once, so the producer must borrow nothing
/// from the waiter.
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

  /// Once.
  [[nodiscard]] future<T> get_future() {
    if (state()->has_future.exchange(true, std::memory_order_relaxed)) {
      detail::throw_usage_error("get_future() was called twice: share() the first future instead");
    }
    return future<T>(state_);
  }

  /// False, and takes nothing, if the future is done already. If making the value throws, the
  /// future gets that exception.
  template <class... V>
    requires std::is_constructible_v<detail::stored<T>, V...>
  bool set_value(V&&... value) {
    const auto held = state();  // The waiter that this wakes may destroy *this.
    if (!held->claim()) return false;
    held->set_from([&] { return detail::stored<T>(std::forward<V>(value)...); });
    held->publish();
    return true;
  }

  /// False if the future is done already.
  bool set_exception(std::exception_ptr error) {
    if (!error)
      detail::throw_usage_error("set_exception() was given no exception: use set_value()");
    const auto held = state();
    if (!held->claim()) return false;
    held->set_exception(std::move(error));
    held->publish();
    return true;
  }

  /// Requested by future::cancel(), whose thread runs the callbacks.
  [[nodiscard]] std::stop_token stop_token() const { return state()->stop.get_token(); }

private:
  const detail::state_ptr<detail::promise_state<T>>& state() const {
    if (!state_) detail::throw_usage_error("this promise was moved from: use the one it moved to");
    return state_;
  }

  detail::state_ptr<detail::promise_state<T>> state_;
};

}  // namespace forkline
