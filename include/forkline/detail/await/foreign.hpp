// Awaiting an awaitable of another library.
//
// It may resume its waiter on any thread, so a relay coroutine awaits it in the task's stead. The
// starter and the relay's end each set one flag; whichever comes second carries the task on, the
// starter directly and the relay through a run queue.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

#include <atomic>
#include <coroutine>
#include <type_traits>
#include <utility>

namespace forkline::detail {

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

/// An rvalue reference would point into an awaiter that is gone, so it becomes a value.
template <class R>
using without_rvalue_reference =
    std::conditional_t<std::is_rvalue_reference_v<R>, std::remove_cvref_t<R>, R>;

template <class W>
using foreign_result =
    without_rvalue_reference<decltype(std::declval<standard_awaiter_of<W>&>().await_resume())>;

class foreign_wait : public waiter {
protected:
  struct relay {
    struct promise_type : frame_allocated {
      struct final_awaiter : std::suspend_always {
        explicit final_awaiter(foreign_wait& owner) noexcept : wait(&owner) {}
        void await_suspend(std::coroutine_handle<>) const noexcept { wait->relay_finished(); }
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
  foreign_wait(foreign_wait&&) noexcept : foreign_wait() {}
  foreign_wait& operator=(foreign_wait&& other) noexcept {
    waiter::operator=(std::move(other));
    one_arrived_.store(false, std::memory_order_relaxed);
    return *this;
  }
  ~foreign_wait() = default;

  /// As operation::start().
  [[nodiscard]] bool start_relay(relay coroutine, slot_base& out) noexcept;

private:
  void relay_finished() noexcept;
  bool arm() noexcept override;
  void run() noexcept override;
  after_cancel on_cancel() noexcept override { return after_cancel::nothing; }
  const char* waits_for() const noexcept override { return "a foreign awaitable"; }

  std::coroutine_handle<> relay_;
  std::atomic<bool> one_arrived_{false};
};

/// W is a reference where the awaitable is borrowed.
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
  /// Passes an awaiter on by reference: g++ 12 would copy it.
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
