// What all of forkline's coroutine types share: how their frames are allocated, resumed and
// destroyed, and how a co_await starts an operation (see operation.hpp).
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/await/failure_notes.hpp>
#include <forkline/result.hpp>

#include <bit>
#include <concepts>
#include <coroutine>
#include <source_location>
#include <type_traits>
#include <utility>

namespace forkline::detail {

class coroutine_base;

template <class T>
concept is_plain_result = is_result_v<T> && std::is_scalar_v<typename T::value_type>;

/// The rule of a plain co_await, which throws an exception or a cancellation in the coroutine.
/// propagation.hpp has the other rules.
struct throw_failures {
  static constexpr bool can_end_caller = false;

  template <class T>
  [[gnu::always_inline]] static T take(slot<T>& completed) {
    if constexpr (is_result_v<T>) {
      if (holds_failed_result(completed)) [[unlikely]] {
        note_failed_result(completed);
      } else if constexpr (is_plain_result<T>) {
        // Rebuild the result from its value. Copying all of it would use loads that are wider than
        // the stores which have just written it, and those stall.
        if (completed.has_value()) return T(std::in_place, *completed.value());
      }
    }
    return completed.take();
  }
};

/// The state of one co_await, which lives in the coroutine's frame. It is the slot of the operation
/// that is awaited. Its run() is called in two cases: to resume the coroutine once the operation
/// has completed, and to start an operation whose start was deferred by a checkpoint.
template <class Op, class Rule>
class awaiter final : slot<typename Op::operation_result> {
  using T = typename Op::operation_result;

public:
  template <class Make>
  [[gnu::always_inline]] awaiter(coroutine_base& waiting, std::source_location place, Make make)
      : waiting_(&waiting), place_(place), work_(make()) {}

  [[nodiscard]] bool await_ready() const noexcept { return false; }

  [[gnu::always_inline]] bool await_suspend(std::coroutine_handle<>) noexcept {
    worker_core& worker = this_worker();
    note_await(worker, place_);
    if (needs_checkpoint(worker)) [[unlikely]] {
      // Suspend even if the checkpoint lets the task continue. Because this branch never merges
      // with the fast path, the compiler can keep the values that it has just stored in registers.
      if (!checkpoint(*this)) this_worker().next = this;
      return true;
    }
    return !work_.start(*this) || ends_coroutine();  // *this may be gone from here on.
  }

  [[gnu::always_inline]] decltype(auto) await_resume() { return Rule::template take<T>(*this); }

private:
  /// Returns true if the rule passes the completion on in place of resuming the coroutine. The
  /// coroutine has then completed, and *this is gone.
  [[gnu::always_inline]] bool ends_coroutine() noexcept;

  void run() noexcept override;
  [[nodiscard]] await_site site() const noexcept override;

  coroutine_base* waiting_;
  std::source_location place_;
  Op work_;
};

/// The base of every promise type. It must be the promise's first base, and the promise must not be
/// over-aligned, because frame_functions() finds the frame from the address of this base.
class coroutine_base : public frame_allocated {
public:
  /// The source location is passed as a plain pointer, because g++ would keep a
  /// std::source_location parameter in the frame.
  template <is_awaitable W>
  [[gnu::always_inline]] auto await_transform(W&& work,
                                              const void* here = __builtin_source_location()) {
    return await_by<throw_failures>(std::forward<W>(work), here);
  }

  // clang-format off
  template <class W> requires(!is_awaitable<W>)
  void await_transform(W&&) = delete;  // Not awaitable: drop the co_await, or call the function, or use sleep_for(), or drop a const.
  // clang-format on

  auto initial_suspend() noexcept { return remember_frame(*this); }

  // g++ 12 miscompiles `if (co_await x)` in a coroutine that has no local variable. It puts the
  // condition at the start of the frame, where a coroutine_handle expects the resume and destroy
  // functions. Those are still just before the promise, and still take the frame's true address, so
  // on g++ we call them directly.

#if defined(__GNUC__) && !defined(__clang__)
  [[gnu::always_inline]] void resume() noexcept { frame_functions()[0](frame_); }
  void destroy() noexcept { frame_functions()[1](frame_); }
#else
  [[gnu::always_inline]] void resume() noexcept {
    std::coroutine_handle<>::from_address(frame_).resume();
  }
  void destroy() noexcept { std::coroutine_handle<>::from_address(frame_).destroy(); }
#endif

  /// Completes a task that is suspended at an await, and whose completion is already in `out`.
  /// Destroying the frame destroys the locals, as leaving their blocks would.
  void end_early() noexcept {
    slot_base* const caller = out;
    destroy();  // *this is gone from here on.
    this_worker().next = caller;
  }

  /// Destroys a coroutine that is not running. Its parameters may own another coroutine, and so on
  /// without limit. To bound the stack, calls beyond a small depth leave their coroutine in a list
  /// for the outermost call to destroy.
  [[gnu::noinline]] void discard() noexcept {
    constexpr unsigned max_depth = 64;
    static thread_local unsigned depth = 0;
    static thread_local coroutine_base* deferred = nullptr;
    if (depth == max_depth) {
      next_discarded_ = std::exchange(deferred, this);
      return;
    }
    const outside_compute on_this_thread;
    ++depth;
    destroy();
    while (depth == 1 && deferred != nullptr) {
      std::exchange(deferred, deferred->next_discarded_)->destroy();
    }
    --depth;
  }

  const void* const made_by = this_copy;
  union {
    slot_base* out;  // Where the coroutine stores its completion. Set by resume_into().
    coroutine_base* next_discarded_;
  };

protected:
  coroutine_base() noexcept {}

  /// The operand of a co_await outlives the await, even if it is a temporary, so it is borrowed and
  /// not moved.
  template <class Rule, class W>
  [[gnu::always_inline]] auto await_by(W&& work, const void* here) {
    const auto place = std::bit_cast<std::source_location>(here);
    using plain = std::remove_cvref_t<W>;
    if constexpr (is_running_work<W>) {
      return awaiter<operation_for<W>, Rule>(*this, place,
                                             [&] { return std::forward<W>(work).as_operation(); });
    } else if constexpr (is_operation<plain>) {
      return awaiter<borrowed_operation<plain>, Rule>(
          *this, place, [&] { return borrowed_operation<plain>(work); });
    } else {
      return awaiter<foreign_operation<W&&>, Rule>(
          *this, place, [&] { return foreign_operation<W&&>(std::forward<W>(work)); });
    }
  }

private:
  struct remember_frame : std::suspend_always {
    explicit remember_frame(coroutine_base& promise) noexcept : promise_(&promise) {}
    void await_suspend(std::coroutine_handle<> handle) const noexcept {
      promise_->frame_ = handle.address();
    }
    coroutine_base* promise_;
  };

  using frame_function = void (*)(void*);
  frame_function* frame_functions() noexcept {
    return static_cast<frame_function*>(
        std::coroutine_handle<coroutine_base>::from_promise(*this).address());
  }

  void* frame_;
};

template <class Op, class Rule>
inline bool awaiter<Op, Rule>::ends_coroutine() noexcept {
  if constexpr (Rule::can_end_caller) {
    if (Rule::template passes_on<T>(*this)) [[unlikely]] {
      Rule::template pass_on<T>(*this, *waiting_);
      return true;
    }
  }
  return false;
}

template <class Op, class Rule>
void awaiter<Op, Rule>::run() noexcept {
  // note_failed_result() looks at the last await before it records this one.
  if (!holds_failed_result<T>(*this)) note_await(this_worker(), place_);
  if (this->status() == completion_status::pending && !work_.start(*this)) return;
  if (!ends_coroutine()) waiting_->resume();
}

template <class Op, class Rule>
await_site awaiter<Op, Rule>::site() const noexcept {
  return {place_, waiting_->out};
}

[[gnu::cold]] void refuse_coroutine_of_other_copy(slot_base& out) noexcept;

/// Runs `coroutine` until it suspends or finishes, and returns true if it has stored a completion
/// in `out`. A coroutine signals that by setting the worker's `next` to `out`. Here `next` is
/// cleared again, because the caller continues directly. If the coroutine completes later, the
/// worker's loop finds `next` and runs it. A caller that keeps its worker in a register anyway
/// passes it as `known`.
template <std::derived_from<coroutine_base> Promise>
[[nodiscard, gnu::always_inline]] inline bool resume_into(Promise& coroutine, slot_base& out,
                                                          worker_core* known = nullptr) noexcept {
  if (coroutine.made_by != this_copy) [[unlikely]] {
    // A generator was claimed for this step, and its owner destroys it. A task was given away.
    if constexpr (requires { coroutine.unclaim(); }) {
      coroutine.unclaim();
    } else {
      coroutine.discard();
    }
    refuse_coroutine_of_other_copy(out);
    return true;
  }
  coroutine.out = &out;
  coroutine.resume();
  worker_core& worker = known != nullptr ? *known : this_worker();
  if (worker.next != &out) [[unlikely]] {
    return false;
  }
  worker.next = nullptr;
  return true;
}

}  // namespace forkline::detail
