// compute(): runs a plain function that forks with fork_join(), as part of the awaiting task.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/stack/stack_operation.hpp>
#include <forkline/fork_join.hpp>

#include <cstddef>
#include <type_traits>
#include <utility>

namespace forkline {

struct compute_options {
  static constexpr std::size_t min_stack_bytes = 64 * 1024;
  /// The largest stack allowed. A larger request is assumed to be a mistake.
  static constexpr std::size_t max_stack_bytes = 1024 * 1024 * 1024;

  /// How much stack the function may use, and so may each fork that is stolen. The default is what
  /// a thread usually has. Only the pages that are touched use memory. compute() throws
  /// `usage_error` if the size is outside the limits above.
  std::size_t stack_bytes = 8 * 1024 * 1024;
};

namespace detail {

/// Runs `body`, which stores its completion in `out`, on a stack of its own. It follows the rules
/// of operation::start().
[[nodiscard]] bool start_computation(std::size_t stack_bytes, stack_body body,
                                     slot_base& out) noexcept;

template <class F, class... A>
using compute_operation = stack_operation<start_computation, std::decay_t<F>, std::decay_t<A>...>;

}  // namespace detail

/// Calls the plain function `fn(args...)` on a stack of its own, where fork_join() runs functions
/// in parallel. It yields what `fn` returns or rethrows what it throws. The function and its
/// arguments are copied. The await throws std::system_error if the stack cannot be mapped.
///
/// If the task is cancelled, `fn` finds out at a fork_join(), which throws `cancelled`. If it is
/// cancelled already, `fn` is not called.
template <class F, class... A>
  requires detail::takes_copies<F, A...>
detail::compute_operation<F, A...> compute(compute_options options, F&& fn, A&&... args) {
  static_assert(!detail::is_lazy<std::invoke_result_t<std::decay_t<F>&, std::decay_t<A>...>>,
                "forkline: compute runs a plain function. A coroutine needs none: await it");
  detail::refuse_temporary_closures<F, A...>();
  detail::check_stack_bytes("compute", options.stack_bytes, compute_options::min_stack_bytes,
                            compute_options::max_stack_bytes);
  return {options.stack_bytes, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...)};
}

/// Calls compute() with the default options.
template <class F, class... A>
  requires detail::takes_copies<F, A...>
detail::compute_operation<F, A...> compute(F&& fn, A&&... args) {
  return forkline::compute(compute_options(), std::forward<F>(fn), std::forward<A>(args)...);
}

// clang-format off
template <class F, class... A> requires(is_work<F, A...> && !detail::takes_copies<F, A...>)
void compute(F&&, A&&...) = delete;  // Arguments are copied. To pass a reference, wrap the argument in std::ref.
template <class F, class... A> requires(is_work<F, A...> && !detail::takes_copies<F, A...>)
void compute(compute_options, F&&, A&&...) = delete;  // Arguments are copied. To pass a reference, wrap the argument in std::ref.
// clang-format on

}  // namespace forkline
