// The operations by which futures are awaited.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/future/future_state.hpp>

#include <cstdint>
#include <utility>

namespace forkline::detail {

inline constexpr const char* empty_future_message =
    "this future is empty or moved from: await it as an lvalue to keep it, or share() it";
inline constexpr const char* future_awaited_twice_message =
    "this future was already awaited, and gives its result once: share() it to await it again";

/// Ends `out` with future_cancelled.
void set_future_cancelled(slot_base& out) noexcept;

enum class future_use : std::uint8_t {
  borrow,  // Cancellation ends the wait; the value is moved out.
  own,     // Cancellation reaches the work, and waits for it.
  share,   // As borrow, but the value is copied.
};

template <class T, future_use Use>
class [[nodiscard]] future_wait final : public primitive_wait<future_wait<T, Use>, T>,
                                        future_listener {
public:
  static constexpr if_cancelled when_cancelled =
      Use == future_use::own ? if_cancelled::forward : if_cancelled::end;

  explicit future_wait(state_ptr<future_state<T>> state) noexcept : state_(std::move(state)) {}

  /// For when_any: deliver a value even if the wait is cancelled before it starts.
  void keep_early_value() noexcept { keeps_value_ = true; }

private:
  friend primitive_wait<future_wait, T>;

  bool attempt() noexcept { return !state_ || state_->is_done(); }
  bool arm() noexcept override { return state_->add_listener(*this); }
  void on_done() noexcept override { this->wake(); }
  const char* waits_for() const noexcept override { return "a future"; }

  after_cancel on_cancel() noexcept override {
    keeps_value_ = true;
    if (!state_->remove_listener(*this)) return after_cancel::nothing;
    return Use == future_use::own ? after_cancel::forward : after_cancel::wake;
  }

  void forward_cancel() noexcept override {
    if (state_) {
      // Cancellation surfaces even at a wait that is ready; only a real exception outranks it.
      const bool was_ready = !state_->cancel() && state_->is_done();
      this->cancelled_ = was_ready && !keeps_value_ && state_->has_value();
      // The reference keeps the state's lock alive if *this is woken and gone.
      if (const auto state = state_; state->add_listener(*this)) return;
    }
    this->wake();
  }

  void complete(slot<T>& out) noexcept {
    if (!state_) return out.set_usage_error(empty_future_message);
    if (state_->status() == completion_status::cancelled) {
      return cancel_requested(*this->where) ? out.set_cancelled() : set_future_cancelled(out);
    }
    if (!state_->observe() && Use != future_use::share) {
      return out.set_usage_error(future_awaited_twice_message);
    }
    if (!state_->has_value()) return pass_on_exception(out);
    if constexpr (Use == future_use::share && !std::is_void_v<T>) {
      out.set_from([this]() -> T { return std::as_const(state_->value()); });
    } else {
      out.set_completion_from(*state_);
    }
  }

  /// A copy left in the state might be the last, and be freed by the producer. ThreadSanitizer
  /// cannot see an exception's count of references, and would call that a race with the handler.
  void pass_on_exception(slot<T>& out) noexcept {
    if (!state_->exception()) return out.set_usage_error(future_awaited_twice_message);
    out.set_exception(Use == future_use::share ? state_->exception() : state_->release_exception());
  }

  state_ptr<future_state<T>> state_;
  bool keeps_value_ = false;
};

/// Waits until a state is done, and takes nothing from it.
class [[nodiscard]] done_wait final : public primitive_wait<done_wait, void>, future_listener {
public:
  explicit done_wait(state_ptr<future_core> state) noexcept : state_(std::move(state)) {}

private:
  friend primitive_wait;

  bool attempt() noexcept { return state_->is_done(); }
  bool arm() noexcept override { return state_->add_listener(*this); }
  void on_done() noexcept override { wake(); }
  const char* waits_for() const noexcept override { return "a future"; }
  after_cancel on_cancel() noexcept override {
    return state_->remove_listener(*this) ? after_cancel::wake : after_cancel::nothing;
  }
  void finish() noexcept {}

  state_ptr<future_core> state_;
};

}  // namespace forkline::detail
