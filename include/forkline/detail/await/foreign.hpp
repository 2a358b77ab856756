// How a task awaits a foreign awaitable, which is an awaitable of another library.
// external_awaiter.hpp is the opposite direction.
//
// A foreign awaitable may resume its coroutine on any thread, but a task must continue on a worker
// of its own runtime. So the awaitable is never given the task's handle. A small relay coroutine
// awaits it instead, stores the value or exception in the task's slot, and finishes.
//
// The relay is the other side of an outside_wait, and arrives at its final suspension. A worker
// then destroys its frame. There is no standard way to interrupt a foreign awaitable, so
// cancellation has no effect on this wait.
#pragma once

#include <forkline/detail/await/outside_wait.hpp>

#include <coroutine>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Returns the awaiter that a co_await of `awaitable` would use.
template <class W>
decltype(auto) standard_awaiter(W&& awaitable) {
  if constexpr (requires { std::forward<W>(awaitable).operator co_await(); }) {
    return std::forward<W>(awaitable).operator co_await();
  } else if constexpr (requires { operator co_await(std::forward<W>(awaitable)); }) {
    return operator co_await(std::forward<W>(awaitable));
  } else {
    return std::forward<W>(awaitable);
  }
}

template <class W>
using standard_awaiter_of = decltype(detail::standard_awaiter(std::declval<W>()));

template <class W>
concept is_standard_awaitable = requires(standard_awaiter_of<W>& awaiter) {
  awaiter.await_ready();
  awaiter.await_resume();
};

/// Turns an rvalue reference into a value, because it would refer into an awaiter that has been
/// destroyed.
template <class R>
using without_rvalue_reference =
    std::conditional_t<std::is_rvalue_reference_v<R>, std::remove_cvref_t<R>, R>;

template <class W>
using foreign_result =
    without_rvalue_reference<decltype(std::declval<standard_awaiter_of<W>&>().await_resume())>;

/// The part of foreign_operation that does not depend on the type of the awaitable.
class foreign_wait : public outside_wait {
protected:
  struct relay {
    struct promise_type : frame_allocated {
      struct final_awaiter : std::suspend_always {
        explicit final_awaiter(foreign_wait& owner) noexcept : wait(&owner) {}
        void await_suspend(std::coroutine_handle<>) const noexcept { wait->arrive(); }
        foreign_wait* wait;
      };

      relay get_return_object() noexcept { return relay(*this); }
      std::suspend_always initial_suspend() noexcept { return {}; }
      final_awaiter final_suspend() noexcept { return final_awaiter(*wait); }
      void return_void() noexcept {}
      void unhandled_exception() noexcept { wait->out_->set_current_exception(); }

      foreign_wait* wait = nullptr;
    };

    explicit relay(promise_type& made) noexcept : promise(&made) {}
    promise_type* promise;
  };

  foreign_wait() = default;
  foreign_wait(foreign_wait&&) noexcept = default;
  foreign_wait& operator=(foreign_wait&&) noexcept = default;
  ~foreign_wait() = default;

  /// Starts `coroutine`, and takes ownership of it. The result has the same meaning as that of
  /// operation::start().
  [[nodiscard]] bool start_relay(relay coroutine, slot_base& out) noexcept {
    prepare(out);
    coroutine.promise->wait = this;
    relay_ = std::coroutine_handle<relay::promise_type>::from_promise(*coroutine.promise);
    relay_.resume();
    return await_arrival();
  }

private:
  void conclude() noexcept override { relay_.destroy(); }
  const char* waits_for() const noexcept override { return "a foreign awaitable"; }

  std::coroutine_handle<> relay_;
};

/// W is a reference type if the awaitable is borrowed.
template <class W>
class foreign_operation final : public operation<foreign_operation<W>, foreign_result<W>>,
                                foreign_wait {
  using T = foreign_result<W>;

public:
  explicit foreign_operation(W&& awaitable) : awaitable_(std::forward<W>(awaitable)) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    try {
      return start_relay(await_into(out), out);
    } catch (...) {
      out.set_current_exception();
      return true;
    }
  }

private:
  /// Forwards to an awaiter without copying it. g++ 12 would copy an awaiter that is an lvalue.
  template <class A>
  struct by_reference {
    explicit by_reference(A& target) noexcept : awaiter(target) {}
    bool await_ready() { return awaiter.await_ready(); }
    auto await_suspend(std::coroutine_handle<relay::promise_type> handle) {
      return awaiter.await_suspend(handle);
    }
    decltype(auto) await_resume() { return awaiter.await_resume(); }
    A& awaiter;
  };

  relay await_into(slot<T>& out) {
    auto&& awaiter = detail::standard_awaiter(std::forward<W>(awaitable_));
    if constexpr (std::is_void_v<T>) {
      co_await by_reference<std::remove_reference_t<decltype(awaiter)>>(awaiter);
      out.set_value();
    } else {
      out.set_value(co_await by_reference<std::remove_reference_t<decltype(awaiter)>>(awaiter));
    }
  }

  W awaitable_;
};

}  // namespace forkline::detail
