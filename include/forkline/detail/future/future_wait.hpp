// The one way in which a task waits for a future, whatever produces it.
//
// The waiter listens to the future's state. The state's lock decides between completion and
// cancellation: if a canceller can still remove the listener it has won, and otherwise the producer
// has woken the waiter.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/future/future_state.hpp>
#include <forkline/errors.hpp>

#include <cstdint>
#include <utility>

namespace forkline::detail {

inline constexpr const char* empty_future_message =
    "this future is empty or moved from: await it as an lvalue to keep it, or share() it";
inline constexpr const char* future_awaited_twice_message =
    "this future was already awaited, and gives its result once: share() it to await it again";
inline constexpr const char* future_cancelled_message = "the awaited work was cancelled";

enum class future_use : std::uint8_t {
  own,     // The value is moved out. Cancellation is forwarded to the work, and waits for it.
  borrow,  // The value is moved out. Cancellation ends only the wait.
  share,   // As borrow, but the value is copied.
  watch,   // As borrow, but nothing is taken, and the wait yields void.
};

/// The part of the wait that does not depend on the type of the value.
class future_waiter : public waiter, future_listener {
public:
  explicit future_waiter(state_ptr<future_core> state) noexcept : state_(std::move(state)) {}

  /// Makes the wait deliver a value that is ready even if it starts in a cancelled context.
  void keep_early_value() noexcept { keeps_value_ = true; }
  /// Null if the future is empty.
  [[nodiscard]] future_core* state() const noexcept { return state_.get(); }

protected:
  future_waiter(future_waiter&&) noexcept = default;
  future_waiter& operator=(future_waiter&&) noexcept = default;
  ~future_waiter() = default;

  bool attempt() noexcept { return !state_ || state_->is_done(); }
  [[nodiscard]] after_cancel stop_listening(after_cancel if_removed) noexcept;
  void forward_cancel() noexcept override;
  /// Stores in `out` why `finished`, which is the state's slot, gives this waiter no value.
  void pass_on_failure(slot_base& finished, slot_base& out, future_use use) noexcept;

  state_ptr<future_core> state_;
  bool drops_value_ = false;

private:
  bool arm() noexcept final { return state_->add_listener(*this); }
  void on_done() noexcept final { wake(); }
  const char* waits_for() const noexcept override { return "a future"; }

  bool keeps_value_ = false;
};

/// Unless Use is `watch`, the state must be a future_state<T>.
template <class T, future_use Use, class Waiter = future_waiter>
class [[nodiscard]] future_wait final
    : public primitive_wait<future_wait<T, Use, Waiter>, T, Waiter> {
public:
  static constexpr if_cancelled when_cancelled =
      Use == future_use::own ? if_cancelled::forward : if_cancelled::end;

  using future_wait::primitive_wait::primitive_wait;

private:
  friend primitive_wait<future_wait, T, Waiter>;

  after_cancel on_cancel() noexcept override {
    return this->stop_listening(Use == future_use::own ? after_cancel::forward
                                                       : after_cancel::wake);
  }

  void complete(slot<T>& out) noexcept {
    if constexpr (Use == future_use::watch) {
      out.set_value();
    } else {
      if (!this->state_) return out.set_usage_error(empty_future_message);
      take_from(static_cast<future_state<T>&>(*this->state_), out);
    }
  }

  void take_from(future_state<T>& state, slot<T>& out) noexcept {
    if (state.has_value() && this->drops_value_) return out.set_cancelled();
    if (state.status() != completion_status::cancelled && !state.observe() &&
        Use != future_use::share) {
      return out.set_usage_error(future_awaited_twice_message);
    }
    if (!state.has_value()) return this->pass_on_failure(state, out, Use);
    if constexpr (Use == future_use::share && !std::is_void_v<T>) {
      out.set_from([&state]() -> T { return std::as_const(state.value()); });
    } else {
      out.set_completion_from(state);
    }
  }
};

using done_wait = future_wait<void, future_use::watch>;

}  // namespace forkline::detail
