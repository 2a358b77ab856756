// How propagate() and or_end() end a task with no exception.
//
// They only mark their operand. A task's promise sees the mark, and gives the co_await another
// rule. If the work fails, the awaiter does not resume the coroutine. It stores the failure in the
// task's own slot and destroys the suspended frame, which completes the task just as co_return
// does. Each task on the way out therefore costs one destruction, and the stack does not grow.
#pragma once

#include <forkline/detail/await/coroutine.hpp>
#include <forkline/detail/await/failure_notes.hpp>
#include <forkline/result.hpp>

#include <bit>
#include <coroutine>
#include <cstdint>
#include <memory>
#include <source_location>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// What ends the calling task. Each value includes those before it.
enum class passing : std::uint8_t { cancellation, exceptions, failed_results };

/// It borrows its operand, which lives until the end of the co_await expression.
template <class W, passing What>
class [[nodiscard]] propagation {
public:
  explicit propagation(W&& operand) noexcept : operand_(std::addressof(operand)) {}
  propagation(const propagation&) = delete;  // Await it where it is made.
  propagation& operator=(const propagation&) = delete;

  [[nodiscard]] W&& operand() const noexcept { return static_cast<W&&>(*operand_); }

  void operator co_await() const = delete;  // Only a forkline::task can be ended early.

private:
  std::remove_reference_t<W>* operand_;
};

/// Ends `caller`, which is a task<Returned>, with the error of `failed`.
template <class Returned, class Result>
[[gnu::noinline]] void end_with_error(coroutine_base& caller, const Result& failed) noexcept {
  static_assert(is_result_v<Returned>,
                "forkline: propagate() cannot pass a failed result out of this task. Make the task "
                "return a result, or use or_end() and test the result, or call value() to throw");
  if constexpr (is_result_v<Returned>) {
    static_assert(converts_to_error<typename Result::error_type, typename Returned::error_type>,
                  "forkline: propagate() cannot convert this error to the one that the task "
                  "returns. Add an implicit conversion, or use transform_error() first");
    if constexpr (converts_to_error<typename Result::error_type, typename Returned::error_type>) {
      static_cast<slot<Returned>*>(caller.out)->set_from([&failed] {
        return Returned(forkline::failed_with(failed.error()));
      });
    }
  }
  caller.end_early();
}

/// Ends `caller` with the exception or the cancellation that `failed` holds.
void end_with_failure(coroutine_base& caller, slot_base& failed) noexcept;

/// The rule of a marked co_await in a task<Returned>.
template <class Returned, passing What>
struct pass_failures {
  static constexpr bool can_end_caller = true;

  template <class T>
  static constexpr bool unwraps =
      What == passing::failed_results && is_result_v<std::remove_cvref_t<T>>;

  template <class T>
  [[nodiscard, gnu::always_inline]] static bool passes_on(slot<T>& completed) noexcept {
    if constexpr (unwraps<T>) {
      return !completed.has_value() || !result_in(completed).has_value();
    } else if constexpr (What == passing::cancellation) {
      return completed.status() == completion_status::cancelled;
    } else {
      return !completed.has_value();
    }
  }

  template <class T>
  [[gnu::always_inline]] static void pass_on(slot<T>& completed, coroutine_base& caller) noexcept {
    if constexpr (unwraps<T>) {
      if (completed.has_value()) {
        note_failed_result(completed);
        return detail::end_with_error<Returned>(caller, result_in(completed));
      }
    }
    end_with_failure(caller, completed);
  }

  template <class T>
  [[gnu::always_inline]] static decltype(auto) take(slot<T>& completed) {
    if constexpr (unwraps<T>) {
      return static_cast<T&&>(result_in(completed)).value();
    } else {
      return throw_failures::take(completed);
    }
  }

private:
  template <class T>
  [[gnu::always_inline]] static std::remove_reference_t<T>& result_in(slot<T>& completed) noexcept {
    return completed.value();
  }
};

/// The awaiter of propagate() for a plain result, which suspends only to end the task.
template <class Returned, class Result>
class result_awaiter {
public:
  result_awaiter(coroutine_base& caller, Result&& outcome, const void* here) noexcept
      : caller_(&caller), outcome_(std::addressof(outcome)), here_(here) {}

  [[nodiscard]] bool await_ready() const noexcept { return outcome_->has_value(); }

  [[gnu::noinline]] void await_suspend(std::coroutine_handle<>) const noexcept {
    note_failed_result({std::bit_cast<std::source_location>(here_), caller_->out});
    detail::end_with_error<Returned>(*caller_, *outcome_);  // *this is gone from here on.
  }

  decltype(auto) await_resume() const { return static_cast<Result&&>(*outcome_).value(); }

private:
  coroutine_base* caller_;
  std::remove_reference_t<Result>* outcome_;
  const void* here_;
};

/// Like or_end(), but an exception is thrown as usual, for the task to catch.
template <is_awaitable W>
[[gnu::always_inline]] inline propagation<W, passing::cancellation> or_cancel(W&& work) noexcept {
  return propagation<W, passing::cancellation>(std::forward<W>(work));
}

/// An operation that completes at once, with the completion that it moves out of another slot.
template <class T>
class [[nodiscard]] completion_of final : public operation<completion_of<T>, T> {
public:
  explicit completion_of(slot<T>& completed) noexcept : completed_(&completed) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    out.set_completion_from(*completed_);
    return true;
  }

private:
  slot<T>* completed_;
};

}  // namespace forkline::detail
