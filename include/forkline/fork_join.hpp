// Fork and join for plain functions, at little more than the cost of calling them.
//
// Inside compute(), the functions run in parallel when workers are free, and otherwise in order.
// Anywhere else they are simply called in order. They are borrowed, and none outlives the call.
//
// The first exception cancels the other functions, and is rethrown once all of them have ended. A
// function that has not started by then may never start. Later exceptions go to `on_error`. In a
// computation that has been cancelled, a fork_join() throws `cancelled` within about a millisecond.
//
// Inside compute(), a fork_join() is a point like a co_await: other tasks may run, also those of
// the caller's strand, and it may return on a different thread. Do not hold a std::mutex across it.
// Do not use errno, or any one thread_local, both before and after it in the same function or in
// what is inlined there, because the compiler may keep the address. The functions that it calls are
// never inlined. A destructor or a noexcept function must fork inside this_computation::shield().
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/compute/fork_loop.hpp>
#include <forkline/detail/compute/plain_fork.hpp>
#include <forkline/errors.hpp>
#include <forkline/this_computation.hpp>

#include <concepts>
#include <cstddef>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

namespace forkline {
namespace detail {

template <class F>
[[gnu::always_inline]] inline void fork_each(std::size_t count, F& fn) {
  const auto keep_first = [](std::monostate nothing, std::monostate) { return nothing; };
  detail::fork_fold(count, std::monostate(), fn, keep_first);
}

template <class... F, std::size_t... I>
std::tuple<branch_value<F>...> fork_several(std::index_sequence<I...>, F&... fn) {
  std::tuple<std::optional<branch_value<F>>...> values;
  const auto call_one = [&](std::size_t index) {
    ((index == I ? void(std::get<I>(values).emplace(detail::call_branch(fn))) : void()), ...);
  };
  detail::fork_each(sizeof...(F), call_one);
  return {std::move(*std::get<I>(values))...};
}

template <std::integral N>
[[gnu::always_inline]] inline std::size_t checked_count(N count) {
  if constexpr (std::is_signed_v<N>) {
    if (count < 0) throw_usage_error("the count of a fork_join or a fork_reduce is negative");
  }
  return static_cast<std::size_t>(count);
}

template <class F, class... A>
constexpr void require_plain_function() noexcept {
  static_assert(!is_lazy<std::invoke_result_t<F&, A...>>,
                "forkline: fork_join calls plain functions, and this one returns an awaitable, "
                "which would never run. For tasks, use when_all or parallel_for");
}

}  // namespace detail

/// Calls each function, and returns a tuple of their results. It has `std::monostate` for `void`,
/// and a `std::reference_wrapper` for a reference. Throws `usage_error` if the computation's stack
/// is nearly full.
template <std::invocable F, std::invocable G, std::invocable... Rest>
[[gnu::always_inline]] inline std::tuple<detail::branch_value<F>, detail::branch_value<G>,
                                         detail::branch_value<Rest>...>
fork_join(F&& first, G&& second, Rest&&... rest) {
  detail::require_plain_function<F>();
  detail::require_plain_function<G>();
  (detail::require_plain_function<Rest>(), ...);
  if constexpr (sizeof...(Rest) == 0) {
    return detail::fork_two(first, std::forward<G>(second));
  } else {
    return detail::fork_several(std::index_sequence_for<F, G, Rest...>(), first, second, rest...);
  }
}

// clang-format off
template <is_awaitable... W> requires(sizeof...(W) > 1)
void fork_join(W&&...) = delete;  // It calls plain functions. For awaitables, use when_all.
// clang-format on

/// Calls `fn(i)` for each `i` in [0, count), in the same way, and so on several threads at once. It
/// allocates nothing. Throws `usage_error` if the count is negative.
template <std::integral N, std::invocable<std::size_t> F>
  requires std::is_void_v<std::invoke_result_t<F&, std::size_t>>
[[gnu::always_inline]] inline void fork_join(N count, F&& fn) {
  detail::fork_each(detail::checked_count(count), fn);
}

/// The same for a function that has a result. Returns the results in the order of their indices.
template <std::integral N, std::invocable<std::size_t> F>
  requires(!std::is_void_v<std::invoke_result_t<F&, std::size_t>>)
std::vector<detail::branch_value<F, std::size_t>> fork_join(N count, F&& fn) {
  detail::require_plain_function<F, std::size_t>();
  using value = detail::branch_value<F, std::size_t>;
  std::vector<std::optional<value>> filled(detail::checked_count(count));
  const auto fill = [&](std::size_t index) { filled[index].emplace(fn(+index)); };
  detail::fork_each(filled.size(), fill);
  std::vector<value> values;
  values.reserve(filled.size());
  for (std::optional<value>& each : filled) values.push_back(std::move(*each));
  return values;
}

/// Calls `fn(i)` for each `i` in [0, count), as fork_join() does, and returns the values combined
/// by `combine`, which must be associative. The operands stay in index order, and `identity` is
/// used once, as the first. They are converted to the common type of `identity` and the values. It
/// allocates nothing. `combine` may be inlined into the caller.
template <std::integral N, class I, std::invocable<std::size_t> F, class C,
          class T = std::common_type_t<I, std::invoke_result_t<F&, std::size_t>>>
  requires std::invocable<C&, T, T>
[[nodiscard, gnu::always_inline]] inline T fork_reduce(N count, I identity, F&& fn, C&& combine) {
  return detail::fork_fold(detail::checked_count(count), static_cast<T>(std::move(identity)), fn,
                           combine);
}

}  // namespace forkline
