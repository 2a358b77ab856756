// async_generator<T>: a coroutine that can await, and that yields values one at a time.
//
// The generator's body runs only while a task awaits next(), and as part of that task. Each
// co_yield completes one next(), just as co_return completes a task. So the body and its consumer
// never run at the same time.
#pragma once

#include <forkline/detail/await/coroutine.hpp>
#include <forkline/detail/await/propagation.hpp>
#include <forkline/detail/future/future_wait.hpp>
#include <forkline/errors.hpp>

#include <atomic>
#include <concepts>
#include <coroutine>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline {

template <class T>
class async_generator;

namespace detail {

class generator_base : public coroutine_base {
public:
  /// Suspends the body, and continues the task that is awaiting next().
  class yield_awaiter : public std::suspend_always {
  public:
    explicit yield_awaiter(generator_base& promise) noexcept : promise_(&promise) {}
    void await_suspend(std::coroutine_handle<>) const noexcept {
      this_worker().next = promise_->out;
      promise_->unclaim();
    }

  private:
    generator_base* promise_;
  };

  using coroutine_base::await_transform;
  // clang-format off
  template <class W, passing What>
  void await_transform(propagation<W, What>&&) = delete;  // Only a task can be ended early: in a generator, use a plain co_await.
  // clang-format on

  yield_awaiter final_suspend() noexcept {
    body_status = out->status();
    return yield_awaiter(*this);
  }

  /// Returns false if a next() is in progress. The flag is atomic only to catch the mistake of
  /// using a generator from two tasks at once. Acquire: pairs with the release in unclaim().
  [[nodiscard]] bool claim() noexcept {
    return !is_running_.exchange(true, std::memory_order_acquire);
  }
  void unclaim() noexcept { is_running_.store(false, std::memory_order_release); }

  /// How the body finished, or `pending` if it has not. Only the holder of the claim may use this.
  completion_status body_status = completion_status::pending;

protected:
  generator_base() noexcept {}

private:
  std::atomic<bool> is_running_{false};
};

template <class T>
class generator_promise final : public generator_base {
public:
  generator_promise() noexcept {}
  async_generator<T> get_return_object() noexcept { return async_generator<T>(*this); }

  yield_awaiter yield_value(T&& value) {
    destination().set_value(std::in_place, std::move(value));
    return yield_awaiter(*this);
  }
  yield_awaiter yield_value(const T& value)
    requires std::copy_constructible<T>
  {
    destination().set_value(std::in_place, value);
    return yield_awaiter(*this);
  }

  void return_void() noexcept { destination().set_value(); }
  void unhandled_exception() noexcept {
    destination().clear();  // A local's destructor may throw after co_return has stored a value.
    out->set_current_exception();
  }

private:
  slot<std::optional<T>>& destination() noexcept {
    return static_cast<slot<std::optional<T>>&>(*out);
  }
};

template <class T>
class [[nodiscard]] generator_step final : public operation<generator_step<T>, std::optional<T>> {
public:
  explicit generator_step(generator_base& body) noexcept : body_(&body) {}

  [[nodiscard]] bool begin(slot<std::optional<T>>& out) noexcept {
    worker_core& worker = this_worker();
    spend_budget(worker);
    if (cancel_requested(*worker.current)) {
      out.set_cancelled();
    } else if (!body_->claim()) {
      out.set_usage_error(
          "another task is already in this async_generator's next(): to share its values, send "
          "them into a channel");
    } else if (body_->body_status == completion_status::pending) {
      return resume_into(*body_, out);
    } else {
      if (body_->body_status == completion_status::cancelled) {
        out.set_exception(make_error<future_cancelled>(future_cancelled_message));
      } else {
        out.set_value();
      }
      body_->unclaim();
    }
    return true;
  }

private:
  generator_base* body_;
};

}  // namespace detail

/// A coroutine that produces a sequence of `T`. It is lazy and move-only, and borrows whatever its
/// parameters refer to. Any task may call next(), but only one at a time. The body is cancelled
/// with that task, and sees its task-locals.
///
/// Destroying a generator destroys the body's local variables, as they were at its last co_yield.
/// Destroying it or assigning to it during a next() aborts the program.
template <class T>
class [[nodiscard]] async_generator {
  static_assert(std::is_object_v<T> && !std::is_const_v<T> && !std::is_array_v<T>,
                "an async_generator yields values: for a reference use a pointer or std::ref");

public:
  using promise_type = detail::generator_promise<T>;

  /// Creates an empty generator, which can be assigned to.
  async_generator() = default;
  async_generator(async_generator&& other) noexcept : body_(std::exchange(other.body_, nullptr)) {}
  async_generator& operator=(async_generator&& other) noexcept {
    async_generator taken(std::move(other));
    std::swap(body_, taken.body_);
    return *this;
  }
  ~async_generator() {
    if (body_ == nullptr) return;
    if (!body_->claim()) {
      detail::abort_with(
          "an async_generator was destroyed or assigned to while a task was in its next(): cancel "
          "and await that task first");
    }
    body_->discard();
  }

  /// Runs the body up to its next co_yield, and yields that value. Yields std::nullopt once the
  /// body has finished. If the body throws, that one next() rethrows the exception. The awaitable
  /// borrows the generator. Calling this on an empty generator throws `usage_error`.
  ///
  /// Cancelling the caller cancels whatever the body is awaiting. If that unwinds the body, the
  /// sequence is incomplete, and every later next() throws `future_cancelled`.
  detail::generator_step<T> next() {
    if (body_ == nullptr) {
      detail::throw_usage_error(
          "this async_generator is empty or moved from: use the one it moved to");
    }
    return detail::generator_step<T>(*body_);
  }

private:
  friend promise_type;
  explicit async_generator(detail::generator_base& body) noexcept : body_(&body) {}

  detail::generator_base* body_ = nullptr;
};

}  // namespace forkline
