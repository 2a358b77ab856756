// The protocol of everything that forkline awaits.
//
// An operation is lazy, and may move until it starts. `bool start(slot<T>& out) noexcept` starts it
// on a worker, in that worker's current context, and it ends by writing to `out`:
//
//   - True: it has ended already, and the caller carries on.
//   - False: it will end later, on any worker of the same runtime, which then restores the context
//     and runs `out` as its next job. That may have happened already, so the caller touches neither
//     the operation nor the slot again, and returns to the worker's loop. Only after a leaf, which
//     leaves nothing behind on the worker, may it start something else first.
//
// Starting is a plain call and ending is a return or a turn of the worker's loop, so the stack
// stays bounded with no help from tail calls. Only a woken leaf calls `out` itself, which is safe
// because nothing but that loop runs a leaf. A cancellation travels as an ending, and becomes an
// exception only where it enters a coroutine.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <utility>

namespace forkline::detail {

template <class W>
class external_awaiter;

/// Lets a coroutine of another library await Derived.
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

/// The base of an operation that runs once. Derived has `bool begin(slot<T>&) noexcept`.
template <class Derived, class T>
class operation : public awaitable_anywhere<Derived> {
public:
  using operation_result = T;
  /// A leaf runs none of the user's code when it starts, and starts nothing else.
  static constexpr bool is_primitive = false;
  /// Whether it may be dropped unstarted where it would start cancelled.
  static constexpr bool is_skippable = false;

  [[nodiscard, gnu::always_inline]] bool start(slot<T>& out) noexcept {
    if (std::exchange(spent_, true)) [[unlikely]] {
      out.set_usage_error(
          "this awaitable was already awaited or moved from: call its function again for a new "
          "one");
      return true;
    }
    return static_cast<Derived*>(this)->begin(out);
  }

protected:
  operation() = default;
  operation(operation&& other) noexcept : spent_(std::exchange(other.spent_, true)) {}
  operation& operator=(operation&& other) noexcept {
    spent_ = std::exchange(other.spent_, true);
    return *this;
  }
  ~operation() = default;

  /// Started, or moved from.
  [[nodiscard]] bool is_spent() const noexcept { return spent_; }

private:
  bool spent_ = false;
};

/// The base of an operation that starts another with itself as the slot. Derived overrides run().
template <class Derived, class T, class Inner>
class wrapper : public operation<Derived, T>, protected slot<Inner> {
protected:
  wrapper() = default;
  wrapper(wrapper&&) noexcept = default;
  wrapper& operator=(wrapper&&) noexcept = default;
  ~wrapper() = default;

  [[nodiscard]] await_site site() const noexcept override { return {{}, out_}; }

  slot<T>* out_ = nullptr;
};

/// Starts `work` as a child: work that has not begun when it is cancelled never begins.
template <class Op>
[[nodiscard, gnu::always_inline]] inline bool start_child(Op& work,
                                                          slot<typename Op::operation_result>& out,
                                                          const context& current) noexcept {
  if constexpr (Op::is_skippable) {
    if (cancel_requested(current)) [[unlikely]] {
      out.set_cancelled();
      return true;
    }
  }
  return work.start(out);
}

}  // namespace forkline::detail
