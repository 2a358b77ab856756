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
#include <forkline/detail/stack/stack_operation.hpp>

#include <cstddef>
#include <functional>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline {

struct fiber_options {
  /// The smallest stack allowed. Throwing an exception or handling a signal can take tens of
  /// kilobytes.
  static constexpr std::size_t min_stack_bytes = 64 * 1024;
  /// The largest stack allowed. A larger request is assumed to be a mistake.
  static constexpr std::size_t max_stack_bytes = 1024 * 1024 * 1024;

  /// The size of the fiber's stack. Only the pages that are touched use memory. run_in_fiber()
  /// throws `usage_error` if the size is outside the limits above.
  std::size_t stack_bytes = 256 * 1024;
};

namespace detail {

/// The start() of an operation that a fiber awaits.
using fiber_wait = erased_step<bool, slot<void>>;

/// Runs `body` on a new fiber. Like operation::start(), it returns true if the fiber completed
/// without waiting. Otherwise `out` is run when it completes.
[[nodiscard]] bool start_fiber(std::size_t stack_bytes, stack_body body, slot_base& out) noexcept;

/// Suspends the current fiber until `wait` has completed. Throws `usage_error` if the caller is not
/// on a fiber.
void suspend_fiber(fiber_wait wait, std::source_location place);

template <class F, class... A>
using fiber_operation = stack_operation<start_fiber, std::decay_t<F>, std::decay_t<A>...>;

/// Makes an operation of the argument of this_fiber::await(). The argument outlives the wait even
/// if it is a temporary, so a foreign awaitable is awaited by reference instead of being moved.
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

/// Calls the plain function `fn(args...)` on a new stack with guard pages, as part of the awaiting
/// task. It yields what `fn` returns or rethrows what it throws. The function and its arguments are
/// copied. The await throws std::system_error if the stack cannot be mapped. If the task is
/// cancelled, `fn` finds out at its next this_fiber::await().
template <class F, class... A>
  requires is_work<F, A...>
detail::fiber_operation<F, A...> run_in_fiber(fiber_options options, F&& fn, A&&... args) {
  static_assert(!detail::is_lazy<std::invoke_result_t<std::decay_t<F>&, std::decay_t<A>...>>,
                "forkline: a fiber runs a plain function. A coroutine needs none: await it");
  detail::refuse_temporary_closures<F, A...>();
  detail::check_stack_bytes("run_in_fiber", options.stack_bytes, fiber_options::min_stack_bytes,
                            fiber_options::max_stack_bytes);
  return {options.stack_bytes, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...)};
}

/// Calls run_in_fiber() with the default options.
template <class F, class... A>
  requires is_work<F, A...>
detail::fiber_operation<F, A...> run_in_fiber(F&& fn, A&&... args) {
  return forkline::run_in_fiber(fiber_options(), std::forward<F>(fn), std::forward<A>(args)...);
}

namespace this_fiber {

/// Returns true if the caller is running on a fiber's stack. A task that a fiber awaits does not
/// run on that stack.
[[nodiscard]] bool is_active() noexcept;

/// The equivalent of `co_await work` for code that runs on a fiber. Unlike `co_await`, it may also
/// be used in catch blocks and destructors. It throws `usage_error` outside a fiber. In a cancelled
/// task it throws `cancelled`, unless `work` is shielded.
///
/// It may return on a different thread. Do not hold a std::mutex or the address of a thread_local
/// across the call. Do not use errno, or any one thread_local, both before and after the call in
/// the same function, because the compiler may keep its address.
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
