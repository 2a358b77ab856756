// Fibers: ordinary functions, on stacks of their own, that can wait without blocking a worker.
#pragma once

#include <forkline/config.hpp>

#if !FORKLINE_HAS_FIBERS
#error "this forkline was built without fibers: install Boost.Context and pass -Dfibers=enabled"
#endif

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>

#include <cstddef>
#include <functional>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline {

struct fiber_options {
  /// Throwing an exception or handling a signal can take tens of kilobytes.
  static constexpr std::size_t min_stack_bytes = 64 * 1024;
  /// More is taken for a mistake.
  static constexpr std::size_t max_stack_bytes = 1024 * 1024 * 1024;

  /// Only the pages that are touched take memory. Outside the limits above, a `usage_error`.
  std::size_t stack_bytes = 256 * 1024;
};

namespace detail {

/// Takes `object`, and ends `out`: the body of a fiber, or the start of what it waits for.
template <class R, class Slot>
struct erased_step {
  R (*call)(void* object, Slot& out) noexcept;
  void* object;
};
using fiber_body = erased_step<void, slot_base>;
using fiber_wait = erased_step<bool, slot<void>>;

/// Throws `usage_error`.
void check_fiber_options(const fiber_options& options);

/// As operation::start().
[[nodiscard]] bool start_fiber(std::size_t stack_bytes, fiber_body body, slot_base& out) noexcept;

/// Leaves the fiber until `wait` has ended. Throws `usage_error` if there is none.
void suspend_fiber(fiber_wait wait, std::source_location place);

/// F and A are decayed.
template <class F, class... A>
class [[nodiscard]] fiber_operation final
    : public operation<fiber_operation<F, A...>, call_outcome<F, A...>> {
  using T = call_outcome<F, A...>;

public:
  static constexpr bool is_skippable = true;

  fiber_operation(std::size_t stack_bytes, call_operation<F, A...>&& call)
      : stack_bytes_(stack_bytes), call_(std::move(call)) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    return start_fiber(stack_bytes_, {&body, this}, out);
  }

private:
  /// The call of a plain function ends at once.
  static void body(void* self, slot_base& out) noexcept {
    static_cast<void>(static_cast<fiber_operation*>(self)->call_.start(static_cast<slot<T>&>(out)));
  }

  std::size_t stack_bytes_;
  call_operation<F, A...> call_;
};

/// The operand outlives the wait, even as a temporary, so it is used where it stands.
template <class W>
auto operation_in_place(W&& work) {
  if constexpr (is_running_work<W>) {
    return std::forward<W>(work).as_operation();
  } else if constexpr (is_operation<std::remove_cvref_t<W>>) {
    return detail::to_operation(work);
  } else {
    return foreign_operation<W&&>(std::forward<W>(work));
  }
}

}  // namespace detail

/// Calls the plain function `fn(args...)` on a new guarded stack, as part of the awaiting task, and
/// yields what it returns or rethrows what it throws. Both are copied. If no stack can be mapped it
/// throws std::system_error. Cancellation reaches `fn` at its next this_fiber::await().
template <class F, class... A>
  requires is_work<F, A...>
detail::fiber_operation<std::decay_t<F>, std::decay_t<A>...> run_in_fiber(fiber_options options,
                                                                          F&& fn, A&&... args) {
  static_assert(!detail::is_lazy<std::invoke_result_t<std::decay_t<F>&, std::decay_t<A>...>>,
                "forkline: a fiber runs a plain function. A coroutine needs none: await it");
  detail::refuse_temporary_closures<F, A...>();
  detail::check_fiber_options(options);
  return {options.stack_bytes, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...)};
}

/// The same with the default options.
template <class F, class... A>
  requires is_work<F, A...>
detail::fiber_operation<std::decay_t<F>, std::decay_t<A>...> run_in_fiber(F&& fn, A&&... args) {
  return forkline::run_in_fiber(fiber_options(), std::forward<F>(fn), std::forward<A>(args)...);
}

namespace this_fiber {

/// Whether the caller is on a fiber's stack. A task that a fiber awaits is not.
[[nodiscard]] bool is_active() noexcept;

/// `co_await work` for code on a fiber, in handlers and destructors too. Elsewhere it is a
/// `usage_error`. In a cancelled task it throws `cancelled`, unless `work` is shielded.
///
/// It may return on another thread. Across it, hold no std::mutex and no address of a thread_local,
/// and do not use errno or one thread_local both before and after it in the same function.
template <is_awaitable W>
awaited<W> await(W&& work, std::source_location place = std::source_location::current()) {
  detail::captured wait(detail::operation_in_place(std::forward<W>(work)));
  const auto start = [](void* waiting, detail::slot<void>& out) noexcept {
    return static_cast<decltype(wait)*>(waiting)->start(out);
  };
  detail::suspend_fiber({start, &wait}, place);
  return wait.completion().take();
}

}  // namespace this_fiber
}  // namespace forkline
