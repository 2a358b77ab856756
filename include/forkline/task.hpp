// task<T>: the return type of a coroutine that runs on forkline.
#pragma once

#include <forkline/detail/await/coroutine.hpp>
#include <forkline/detail/await/propagation.hpp>
#include <forkline/errors.hpp>

#include <coroutine>
#include <type_traits>
#include <utility>

namespace forkline {

template <class T = void>
class task;

namespace detail {

/// The coroutine stores its completion directly in the slot of whoever awaits it, so it can free
/// its own frame as soon as it finishes.
template <class T>
class task_promise_base : public coroutine_base {
public:
  task<T> get_return_object() noexcept { return task<T>(*this); }

  using coroutine_base::await_transform;

  template <class W, passing What>
  [[gnu::always_inline]] auto await_transform(propagation<W, What>&& marked,
                                              const void* here = __builtin_source_location()) {
    if constexpr (is_awaitable<W>) {
      return await_by<pass_failures<T, What>>(marked.operand(), here);
    } else {
      return result_awaiter<T, W>(*this, marked.operand(), here);
    }
  }

  [[gnu::always_inline]] std::suspend_never final_suspend() noexcept {
    this_worker().next = out;
    return {};
  }

  void unhandled_exception() noexcept {
    destination().clear();  // A local's destructor may throw after co_return has stored a value.
    out->set_current_exception();
  }

protected:
  slot<T>& destination() noexcept { return static_cast<slot<T>&>(*out); }
};

template <class T>
struct task_promise final : task_promise_base<T> {
  task_promise() noexcept {}
  void return_value(T&& value) { this->destination().set_value(std::forward<T>(value)); }
  void return_value(const T& value)
    requires(!std::is_reference_v<T>)
  {
    this->destination().set_value(value);
  }
  // clang-format off
  template <class W> requires(!std::is_convertible_v<W, T> && is_awaitable<W>)
  void return_value(W&&) = delete;  // This is an awaitable: write co_return co_await.
  // clang-format on
};

template <>
struct task_promise<void>;

}  // namespace detail

/// A coroutine that produces a `T`. A task is lazy and move-only, and can be awaited once.
/// `co_await` starts it on the awaiting worker, and yields its value or rethrows its exception. It
/// borrows whatever its parameters refer to, so those objects must outlive it.
///
/// A task is cancelled when the code that awaits it is cancelled.
///
/// A task may await any standard awaitable, and always continues on a worker of its own runtime. An
/// awaitable of another library is never interrupted, so cancellation and shutdown wait for it.
template <class T>
class [[nodiscard]] task : public detail::awaitable_anywhere<task<T>> {
  static_assert(!std::is_rvalue_reference_v<T>, "a task returns a value or an lvalue reference");

public:
  using promise_type = detail::task_promise<T>;

  /// Creates an empty task, which can be assigned to. Awaiting it throws `usage_error`.
  task() noexcept {
    // Without this, g++ clears an array of tasks with a slow `rep stos`.
    asm("" : "+r"(coroutine_));
  }
  task(const task&) = delete;  // A task runs once: pass it with std::move.
  task(task&& other) noexcept : coroutine_(std::exchange(other.coroutine_, nullptr)) {}
  task& operator=(task&& other) noexcept {
    task taken(std::move(other));
    std::swap(coroutine_, taken.coroutine_);
    return *this;
  }
  [[gnu::always_inline]] ~task() {
    if (coroutine_ != nullptr) [[unlikely]] {
      coroutine_->discard();
    }
  }

  // The protocol of detail/await/operation.hpp; not for users.
  using operation_result = T;
  static constexpr bool is_primitive = false;
  static constexpr bool is_skippable = true;
  static constexpr bool is_empty_once_started = true;

  [[nodiscard, gnu::always_inline]] bool start(detail::slot<T>& out,
                                               detail::worker_core* known = nullptr) noexcept {
    if (coroutine_ == nullptr) [[unlikely]] {
      out.set_usage_error(
          "this task is empty, moved from or already awaited: a task runs once, so call its "
          "function again, or use spawn(...).share() to await one result twice");
      return true;
    }
    return detail::resume_into(*std::exchange(coroutine_, nullptr), out, known);
  }

private:
  friend detail::task_promise_base<T>;
  explicit task(detail::coroutine_base& coroutine) noexcept : coroutine_(&coroutine) {}

  detail::coroutine_base* coroutine_ = nullptr;
};

template <>
struct detail::task_promise<void> final : task_promise_base<void> {
  task_promise() noexcept {}
  void return_void() noexcept { destination().set_value(); }
};

}  // namespace forkline
