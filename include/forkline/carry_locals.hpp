// carry_locals(): taking the caller's task-locals into work that would not inherit them.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/binding_ref.hpp>
#include <forkline/detail/cancel/locals_override.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/detail/compute/fork_scope.hpp>

#include <functional>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

template <class W>
class [[nodiscard]] carried_operation final : holds_locals,
                                              public scoped_operation<carried_operation<W>, W> {
  using base = scoped_operation<carried_operation, W>;

public:
  carried_operation(binding_ref carried, W&& work)
      : holds_locals(std::move(carried)), base(std::in_place, std::forward<W>(work)) {}

private:
  friend base;

  void entered() noexcept { show_locals_in(this->scope_); }
};

/// `Given` is the function's type as a forwarding reference deduced it.
template <class Given>
class [[nodiscard]] carried_function {
  using F = std::decay_t<Given>;

  // A coroutine is called by the operation that awaits it, so that its converted arguments live
  // long enough. That operation borrows the lvalues and owns the rvalues, as a call would.
  template <class Callee, class... A>
  using lazy_call = call_operation<std::conditional_t<std::is_scalar_v<F>, F, Callee>, A...>;

  template <class Callee, class... A>
  using returned = std::conditional_t<is_lazy<std::invoke_result_t<Callee, A...>>,
                                      carried_operation<lazy_call<Callee, A...>>,
                                      std::invoke_result_t<Callee, A...>>;

public:
  carried_function(binding_ref carried, Given&& fn)
      : locals_(std::move(carried)), fn_(std::forward<Given>(fn)) {}

  template <class... A>
    requires std::is_invocable_v<F&, A...>
  returned<F&, A...> operator()(A&&... args) & {
    return call(fn_, std::forward<A>(args)...);
  }
  template <class... A>
    requires std::is_invocable_v<const F&, A...>
  returned<const F&, A...> operator()(A&&... args) const& {
    return call(fn_, std::forward<A>(args)...);
  }
  template <class... A>
    requires std::is_invocable_v<F, A...>
  returned<F, A...> operator()(A&&... args) && {
    return call(std::move(fn_), std::forward<A>(args)...);
  }

private:
  template <class Callee, class... A>
  returned<Callee, A...> call(Callee&& fn, A&&... args) const {
    if constexpr (is_lazy<std::invoke_result_t<Callee, A...>>) {
      return {locals_, lazy_call<Callee, A...>(std::in_place, std::forward<Callee>(fn),
                                               std::forward<A>(args)...)};
    } else {
      locals_override carried(locals_.get());
      fork_scope with_its_forks;
      return std::invoke(std::forward<Callee>(fn), std::forward<A>(args)...);
    }
  }

  binding_ref locals_;  // First, so that the values outlive the function.
  F fn_;
};

/// Wrapping a temporary closure does not protect it, so run_blocking() must still refuse it.
template <class Given>
inline constexpr bool is_miscompiled_closure<carried_function<Given>> =
    is_miscompiled_closure<Given>;

}  // namespace detail

/// Returns an awaitable that runs `work` with the task-locals that the caller sees now, in place of
/// those where it runs. Give it to spawn() or scope::spawn(). It takes `work` over, and cancelling
/// it cancels the work. It carries nothing else: no deadline and no cancellation.
///
/// The values are shared, not copied, so they may be of any type. They stay alive, with any that
/// they hide, until the result is destroyed, which may be on another thread and after their with()
/// has completed. Any thread may call this.
template <is_awaitable W>
detail::carried_operation<W> carry_locals(W work) {
  return {detail::binding_ref::of_caller(), std::move(work)};
}

/// Returns a function that passes its arguments to a copy of `fn`, which sees the caller's
/// task-locals in the same way. Give it to spawn(), scope::spawn(), run_blocking(), a thread pool
/// or anything else that takes a function. It may be called on any thread, as often as `fn` may.
///
/// If `fn` returns a lazy awaitable, such as a task, a call returns an awaitable that calls `fn`
/// and awaits that. It borrows the function and the arguments that are lvalues.
template <class F>
  requires(!is_awaitable<std::decay_t<F>> && std::is_constructible_v<std::decay_t<F>, F>)
detail::carried_function<F> carry_locals(F&& fn) {
  return {detail::binding_ref::of_caller(), std::forward<F>(fn)};
}

}  // namespace forkline
