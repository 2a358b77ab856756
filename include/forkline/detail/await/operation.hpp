// The protocol that every forkline awaitable follows.
//
// An operation is an object that describes some work, such as a task, a sleep or a when_all. It
// does nothing until it is started, may be moved until then, and runs once. It finishes by storing
// its completion (a value, an exception, or "cancelled") in a slot that its caller provides. The
// slot is also a runnable, whose run() continues the caller: for a co_await, it resumes the
// coroutine.
//
// The caller calls `bool start(slot<T>& out) noexcept` on a worker. The operation runs in that
// worker's current context, which is its place in the cancellation tree. The result says who
// continues the caller:
//
// - True: the operation has completed already. The caller reads `out` and continues by itself.
// - False: the operation completes later, on any worker of the same runtime. It then makes the
//   caller's context current again and sets that worker's `next` to `out`, so that the worker's
//   loop calls out.run(). All that may happen before start() returns, so the caller must not touch
//   the operation or the slot again.
//
// After false, the caller must return to the worker's loop, because the operation may have left the
// worker with a `next`, another context or unstarted forks. A primitive wait (primitive_wait.hpp)
// leaves none of those, so after starting one the caller may first start something else.
//
// Starting is a plain call, and completing is a return or one iteration of the worker's loop. So
// the stack stays bounded without symmetric transfer, which g++ makes a tail call only when it
// optimises. Only a woken primitive wait calls out.run() directly. That is safe because it is
// itself only ever run by the worker's loop.
//
// A cancellation passes from operation to operation as a completion. It is thrown, as `cancelled`,
// only where it reaches a plain co_await. propagation.hpp passes it through a coroutine too.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <utility>

namespace forkline::detail {

template <class W>
class external_awaiter;

/// A coroutine of another library can also await it, on a worker.
template <class Derived>
struct awaitable_anywhere {
  external_awaiter<Derived&> operator co_await() & {
    return external_awaiter<Derived&>(static_cast<Derived&>(*this));
  }
  external_awaiter<Derived> operator co_await() && {
    return external_awaiter<Derived>(static_cast<Derived&&>(*this));
  }

  // clang-format off
  explicit operator bool() const = delete;  // This is an awaitable: co_await it first.
  void operator*() const = delete;          // This is an awaitable: co_await it first.
  void* operator->() const = delete;        // This is an awaitable: co_await it first.
  // clang-format on
};

template <class W>
concept is_operation = requires { typename W::operation_result; };

inline constexpr const char* spent_operation_message =
    "this awaitable was already awaited or moved from: call its function again for a new one";

/// The usual base of an operation, which turns a second start into a `usage_error`. `Derived`
/// provides `bool begin(slot<T>&) noexcept`, which follows the rules of start().
template <class Derived, class T>
class operation : public awaitable_anywhere<Derived> {
public:
  using operation_result = T;
  /// True for a primitive wait, which starts no other operation and resumes no coroutine when it
  /// starts.
  static constexpr bool is_primitive = false;
  /// True if start_child() may skip the operation, without starting it, in a cancelled context.
  static constexpr bool is_skippable = false;

  [[nodiscard, gnu::always_inline]] bool start(slot<T>& out) noexcept {
    if (std::exchange(spent_, true)) [[unlikely]] {
      out.set_usage_error(spent_operation_message);
      return true;
    }
    return static_cast<Derived*>(this)->begin(out);
  }

  /// Returns true if the operation has been started or moved from.
  [[nodiscard]] bool is_spent() const noexcept { return spent_; }

protected:
  operation() = default;
  operation(operation&& other) noexcept : spent_(std::exchange(other.spent_, true)) {}
  operation& operator=(operation&& other) noexcept {
    spent_ = std::exchange(other.spent_, true);
    return *this;
  }
  ~operation() = default;

private:
  bool spent_ = false;
};

/// The base of an operation that starts an inner operation, and is itself the slot for that.
/// `Derived` overrides run(), which is called if the inner operation completes after suspending.
template <class Derived, class T, class Inner>
class wrapper : public operation<Derived, T>, protected slot<Inner> {
protected:
  wrapper() = default;
  wrapper(wrapper&&) noexcept = default;
  wrapper& operator=(wrapper&&) noexcept = default;
  ~wrapper() = default;

  [[nodiscard]] await_site site() const noexcept override { return {{}, out_}; }

  slot<T>* out_ = nullptr;  // The slot of the wrapper's own caller.
};

/// Starts `work` like start(), unless it is skippable and `current` is cancelled. In that case the
/// work never runs, and completes as cancelled. Any `hints` are passed on to start().
template <class Op>
[[nodiscard, gnu::always_inline]] inline bool start_child(Op& work,
                                                          slot<typename Op::operation_result>& out,
                                                          const context& current,
                                                          auto... hints) noexcept {
  if constexpr (Op::is_skippable) {
    if (cancel_requested(current)) [[unlikely]] {
      out.set_cancelled();
      return true;
    }
  }
  return work.start(out, hints...);
}

}  // namespace forkline::detail
