// await_callback: awaits an operation of any library that reports its end through a callback.
#pragma once

#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/errors.hpp>
#include <forkline/interop/detail/callback_wait.hpp>

#include <concepts>
#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline {

/// Ends one await_callback(). Any thread may use it, once, and it is empty afterwards. Using an
/// empty one throws `usage_error`. Unlike a promise, it must not be used by two threads at once.
///
/// Using or destroying it lets the task go on, and free what it lent to the operation. So do that
/// only when the operation has let go of those things, and touch none of them afterwards.
///
/// If it is destroyed unused, the await throws `broken_promise`, or `cancelled` if the task has
/// been cancelled.
template <class T = void>
class completer {
public:
  /// Makes an empty one, which can be assigned to later.
  completer() noexcept = default;
  completer(completer&& other) noexcept : wait_(std::exchange(other.wait_, nullptr)) {}
  completer& operator=(completer&& other) noexcept {
    completer taken(std::move(other));
    std::swap(wait_, taken.wait_);
    return *this;
  }
  ~completer() {
    if (wait_ != nullptr) wait_->arrive();
  }

  /// The await yields a value constructed from the arguments, even if the task has been cancelled.
  /// If that constructor throws, the await throws its exception.
  template <class... V>
    requires std::is_constructible_v<detail::stored<T>, V...>
  void set_value(V&&... value) {
    finish([&](detail::slot<T>& out) {
      out.set_from([&] { return detail::stored<T>(std::forward<V>(value)...); });
    });
  }

  /// The await throws `error`, which must not be null. A `cancelled` counts as set_cancelled().
  void set_exception(std::exception_ptr error) {
    if (!error)
      detail::throw_usage_error("set_exception() was given no exception: use set_value()");
    finish([&](detail::slot<T>& out) {
      out.set_from([&]() -> T { std::rethrow_exception(std::move(error)); });
    });
  }

  /// Says that the operation was cancelled and has no result. The await throws `cancelled` if the
  /// task has been cancelled, and otherwise `future_cancelled`.
  void set_cancelled() {
    finish([](detail::slot<T>& out) { out.set_cancelled(); });
  }

  /// Turns this into a pointer, for the `void*` of a C callback. The task waits until adopt() has
  /// turned the pointer back, which it must do exactly once.
  [[nodiscard]] void* release() { return &take(); }
  /// Takes what release() of a completer of the same T returned.
  [[nodiscard]] static completer adopt(void* released) noexcept {
    completer adopted;
    adopted.wait_ = static_cast<detail::callback_wait<T>*>(released);
    return adopted;
  }

  /// Returns false if this is empty.
  explicit operator bool() const noexcept { return wait_ != nullptr; }

private:
  detail::callback_wait<T>& take() {
    if (wait_ == nullptr) {
      detail::throw_usage_error("this completer is empty: it was used or moved from already");
    }
    return *std::exchange(wait_, nullptr);
  }

  template <class F>
  void finish(F store) {
    detail::callback_wait<T>& wait = take();
    store(wait.out());
    wait.arrive();  // The task may destroy *this from here on.
  }

  detail::callback_wait<T>* wait_ = nullptr;
};

/// A function that takes a `completer<T>`, and returns nothing or a function without parameters.
template <class F, class T>
concept is_callback_starter =
    std::invocable<F&, completer<T>> && (std::is_void_v<std::invoke_result_t<F&, completer<T>>> ||
                                         std::invocable<std::invoke_result_t<F&, completer<T>>&>);

namespace detail {

template <class T, class Start>
class [[nodiscard]] callback_operation final : public operation<callback_operation<T, Start>, T>,
                                               callback_wait<T> {
  using cancel_function = std::invoke_result_t<Start&, completer<T>>;
  static constexpr bool can_cancel = !std::is_void_v<cancel_function>;

public:
  callback_operation(Start start, const char* waits_for)
      : callback_wait<T>(waits_for), start_(std::move(start)) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    this->prepare(out);
    if (cancel_requested(*this->where)) {
      out.set_cancelled();
      return true;
    }
    try {
      auto done = completer<T>::adopt(static_cast<callback_wait<T>*>(this));
      if constexpr (can_cancel) {
        cancel_.emplace(std::invoke(start_, std::move(done)));
      } else {
        std::invoke(start_, std::move(done));
      }
    } catch (...) {
      this->start_error_ = std::current_exception();
    }
    return this->await_arrival();
  }

private:
  bool can_interrupt() const noexcept override { return cancel_.has_value(); }

  void interrupt() noexcept override {
    if constexpr (can_cancel) {
      try {
        std::invoke(*cancel_);
      } catch (...) {
        report_error(*this->where, std::current_exception());
      }
      cancel_.reset();  // It may share the last reference to the completer.
    }
  }

  Start start_;
  std::optional<stored<cancel_function>> cancel_;
};

}  // namespace detail

/// Calls `start(completer<T>)`, which starts an operation and hands the completer to its callback.
/// The await ends when the completer is used, and never sooner, so the operation may borrow the
/// task's locals. `start` is copied, and lives until then. It is not called in a cancelled task.
///
/// `start` may return a function that asks the operation to end early. That is called if the task
/// is cancelled: at most once, after `start` has returned, on any thread. It must not block, and
/// what it throws goes to `on_error`. The await ends only after it has returned. The operation may
/// be ending at the same moment, so whatever the function needs must live until the await ends, and
/// it may use the completer only after taking it away from the operation. Neither function should
/// own the completer, because it would then outlive a callback that is dropped.
///
/// If `start` throws, the await throws that exception, once the completer is gone or used.
///
/// `waits_for` is a string literal that completes the phrase "waits for" in a task dump.
template <class T = void, class F>
  requires is_callback_starter<std::decay_t<F>, T>
detail::callback_operation<T, std::decay_t<F>> await_callback(
    F&& start, const char* waits_for = "a callback") {
  detail::refuse_temporary_closures<F>();
  return {std::forward<F>(start), waits_for};
}

}  // namespace forkline
