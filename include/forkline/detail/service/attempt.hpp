// One call of the function that a retrier, a hedger or a single_flight was given.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/service/budget_account.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <type_traits>

namespace forkline::detail {

/// Returns `fn(args...)`, but turns a future into an operation, so that make_call() awaits it too.
template <class F, class... A>
decltype(auto) invoke_to_await(F& fn, const A&... args) {
  if constexpr (is_running_work<std::invoke_result_t<F&, const A&...>>) {
    return std::invoke(fn, args...).as_operation();
  } else {
    return std::invoke(fn, args...);
  }
}

/// A function that makes one attempt. It takes nothing, or the attempt's index.
template <class F>
concept attempt_function =
    std::invocable<std::decay_t<F>&> || std::invocable<std::decay_t<F>&, const std::size_t&>;

/// The function for make_call() that makes one attempt. It borrows all three members.
template <class F>
struct attempt_call {
  decltype(auto) operator()() const {
    ticket.spend();
    if constexpr (std::invocable<F&>) {
      return detail::invoke_to_await(fn);
    } else {
      return detail::invoke_to_await(fn, index);
    }
  }

  F& fn;
  const std::size_t& index;
  attempt_ticket& ticket;
};

/// What an attempt yields: what the function returns, after awaiting that if it is awaitable.
template <attempt_function F>
using attempt_outcome = call_outcome<attempt_call<std::decay_t<F>>>;

}  // namespace forkline::detail
