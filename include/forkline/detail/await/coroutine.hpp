// What the promises of all forkline's coroutines share: their memory, and how they await.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/result.hpp>

#include <bit>
#include <coroutine>
#include <source_location>
#include <type_traits>
#include <utility>

namespace forkline::detail {

class coroutine_base;

template <class T>
concept is_plain_result = is_result_v<T> && std::is_scalar_v<typename T::value_type>;

/// One co_await. It runs as a job in two cases: to resume the coroutine once the operation has
/// ended, and to start an operation that a checkpoint put off.
template <class Op>
class awaiter final : slot<typename Op::operation_result> {
public:
  template <class Make>
  [[gnu::always_inline]] awaiter(coroutine_base& waiting, std::source_location place, Make make)
      : waiting_(&waiting), place_(place), work_(make()) {}

  [[nodiscard]] bool await_ready() const noexcept { return false; }

  [[gnu::always_inline]] bool await_suspend(std::coroutine_handle<>) noexcept {
    worker_core& worker = this_worker();
    note_await(worker, place_);
    if (needs_checkpoint(worker)) [[unlikely]] {
      // Never rejoining the fast path lets the compiler keep what it has just stored in registers.
      if (!checkpoint(*this)) this_worker().next = this;
      return true;
    }
    return !work_.start(*this);  // *this may be gone from here on.
  }

  [[gnu::always_inline]] typename Op::operation_result await_resume() {
    using T = typename Op::operation_result;
    if constexpr (is_plain_result<T>) {
      // A copy of the whole would load wider pieces than were just stored, which stalls.
      if (this->has_value() && this->value().has_value()) return T(std::in_place, *this->value());
    }
    return this->take();
  }

private:
  void run() noexcept override;
  [[nodiscard]] await_site site() const noexcept override;

  coroutine_base* waiting_;
  std::source_location place_;
  Op work_;
};

/// It must be the promise's first base, and the promise must not be over-aligned.
class coroutine_base : public frame_allocated {
public:
  /// The operand outlives the await, even as a temporary, so it is used where it stands. The place
  /// comes as a plain pointer, because g++ would keep a std::source_location in the frame.
  template <is_awaitable W>
  [[gnu::always_inline]] auto await_transform(W&& work,
                                              const void* here = __builtin_source_location()) {
    const auto place = std::bit_cast<std::source_location>(here);
    using plain = std::remove_cvref_t<W>;
    if constexpr (is_running_work<W>) {
      return awaiter<operation_for<W>>(*this, place,
                                       [&] { return std::forward<W>(work).as_operation(); });
    } else if constexpr (is_operation<plain>) {
      return awaiter<borrowed_operation<plain>>(*this, place,
                                                [&] { return borrowed_operation<plain>(work); });
    } else {
      return awaiter<foreign_operation<W&&>>(
          *this, place, [&] { return foreign_operation<W&&>(std::forward<W>(work)); });
    }
  }

  // clang-format off
  template <class W> requires(!is_awaitable<W>)
  void await_transform(W&&) = delete;  // Not awaitable: drop the co_await, or call the function, or use sleep_for(), or drop a const.
  // clang-format on

  auto initial_suspend() noexcept { return remember_frame(*this); }

  // With `if (co_await x)` in a coroutine that has no local variable, g++ 12 puts the condition at
  // the start of the frame, where a handle expects the resume and destroy functions. They still
  // stand just before the promise, and still take the frame's true address.
#if defined(__GNUC__) && !defined(__clang__)
  [[gnu::always_inline]] void resume() noexcept { frame_functions()[0](frame_); }
  void destroy() noexcept { frame_functions()[1](frame_); }
#else
  [[gnu::always_inline]] void resume() noexcept {
    std::coroutine_handle<>::from_address(frame_).resume();
  }
  void destroy() noexcept { std::coroutine_handle<>::from_address(frame_).destroy(); }
#endif

  /// Destroys a coroutine that is not running. Its parameters may own another, and so on without
  /// limit, so past a small depth the outermost call takes over.
  [[gnu::noinline]] void discard() noexcept {
    constexpr unsigned max_depth = 64;
    static thread_local unsigned depth = 0;
    static thread_local coroutine_base* deferred = nullptr;
    if (depth == max_depth) {
      next_discarded_ = std::exchange(deferred, this);
      return;
    }
    ++depth;
    destroy();
    while (depth == 1 && deferred != nullptr) {
      std::exchange(deferred, deferred->next_discarded_)->destroy();
    }
    --depth;
  }

  union {
    slot_base* out;  // Set by whoever resumes it first.
    coroutine_base* next_discarded_;
  };

protected:
  coroutine_base() noexcept {}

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

template <class Op>
void awaiter<Op>::run() noexcept {
  note_await(this_worker(), place_);
  if (this->status() == completion_status::pending && !work_.start(*this)) return;
  waiting_->resume();
}

template <class Op>
await_site awaiter<Op>::site() const noexcept {
  return {place_, waiting_->out};
}

/// Runs `coroutine` until it suspends. True if it named `out` as the worker's next job, which is
/// how a coroutine says that it has written its ending.
[[nodiscard, gnu::always_inline]] inline bool resume_into(coroutine_base& coroutine,
                                                          slot_base& out) noexcept {
  coroutine.out = &out;
  coroutine.resume();
  worker_core& worker = this_worker();
  if (worker.next != &out) [[unlikely]] {
    return false;
  }
  worker.next = nullptr;
  return true;
}

}  // namespace forkline::detail
