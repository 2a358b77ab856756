// Fork and join for plain functions, at little more than the cost of calling them.
//
// Inside compute(), the functions run in parallel when workers are free, and otherwise in order.
// Anywhere else they are simply called in order. They are borrowed, and none outlives the call.
//
// The first exception cancels the other functions, and is rethrown once all of them have ended. A
// function that has not started by then may never start. Later exceptions go to `on_error`. In a
// computation that has been cancelled, a fork_join() throws `cancelled` within about a millisecond.
//
// Inside compute(), fork_join() may return on a different thread. Do not hold a std::mutex across
// the call. Do not use errno, or any one thread_local, both before and after the call in the same
// function, because the compiler may keep its address.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/compute/plain_fork.hpp>

#include <concepts>
#include <cstddef>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

/// A temporary that is trivial to copy is kept in the fork, which saves a pointer to it.
template <class F>
using kept_function =
    std::conditional_t<std::is_trivially_copy_constructible_v<F> &&
                           std::is_trivially_destructible_v<F> && sizeof(F) <= 2 * sizeof(void*),
                       F, F&>;

template <class F, class G>
[[gnu::always_inline]] inline std::tuple<branch_value<F>, branch_value<G>> fork_two(F& first,
                                                                                    G&& second) {
  fork_of<kept_function<G>> fork(second);
  if (!fork.offer()) return {detail::call_branch(first), detail::call_branch(fork.fn)};
  branch_value<F> value = fork.call_beside(first);
  if (fork.join()) return {std::move(value), fork.take_result()};
  return {std::move(value), detail::call_branch(fork.fn)};
}

/// A range of up to this many indices is a loop, with one fork at a time for the rest of the range.
/// A longer one is halved, and so is a rest that is stolen, so that many thieves soon have a part.
inline constexpr std::size_t longest_fork_loop = 16;

template <class F>
void fork_halves(std::size_t first, std::size_t last, F& fn);

/// Calls `fn` for each index of [first, last), which is not empty.
template <class F>
[[gnu::always_inline]] inline void fork_each(std::size_t first, std::size_t last, F& fn) {
  if (last - first > longest_fork_loop) return detail::fork_halves(first, last, fn);
  for (; first != last - 1; ++first) {
    const auto rest = [next = first + 1, last, &fn] { detail::fork_halves(next, last, fn); };
    fork_of<decltype(rest)> fork(rest);
    if (!fork.offer()) {
      detail::call_branch(fn, first);
      continue;
    }
    fork.call_beside(fn, first);
    if (fork.join()) return;
  }
  detail::call_branch(fn, first);
}

template <class F>
void fork_halves(std::size_t first, std::size_t last, F& fn) {
  if (last - first == 1) return void(detail::call_branch(fn, first));
  const auto half = [&fn](std::size_t from, std::size_t to) {
    return [&fn, from, to] { detail::fork_each(from, to, fn); };
  };
  const std::size_t middle = first + ((last - first) / 2);
  const auto lower = half(first, middle);
  detail::fork_two(lower, half(middle, last));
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
  if constexpr (sizeof...(Rest) == 0) {
    return detail::fork_two(first, std::forward<G>(second));
  } else {
    auto [value, others] =
        detail::fork_two(first, [&] { return forkline::fork_join(second, rest...); });
    return std::apply(
        [&front = value](auto&... back) {
          return std::tuple<detail::branch_value<F>, detail::branch_value<G>,
                            detail::branch_value<Rest>...>(std::move(front), std::move(back)...);
        },
        others);
  }
}

/// Calls `fn(i)` for each `i` in [0, count), in the same way. It allocates nothing.
template <std::invocable<std::size_t> F>
  requires std::is_void_v<std::invoke_result_t<F&, std::size_t>>
[[gnu::always_inline]] inline void fork_join(std::size_t count, F&& fn) {
  if (count != 0) detail::fork_each(0, count, fn);
}

/// The same for a function that has a result. Returns the results in the order of their indices.
template <std::invocable<std::size_t> F>
  requires(!std::is_void_v<std::invoke_result_t<F&, std::size_t>>)
std::vector<detail::branch_value<F, std::size_t>> fork_join(std::size_t count, F&& fn) {
  detail::require_plain_function<F, std::size_t>();
  using value = detail::branch_value<F, std::size_t>;
  std::vector<std::optional<value>> filled(count);
  forkline::fork_join(count, [&](std::size_t index) { filled[index].emplace(fn(+index)); });
  std::vector<value> values;
  values.reserve(count);
  for (std::optional<value>& each : filled) values.push_back(std::move(*each));
  return values;
}

namespace this_computation {

/// Does what a fork_join() does besides forking: it lets timers, sockets and other tasks run if
/// they are due, and throws `cancelled` if the computation has been cancelled. So it too may return
/// on a different thread. Call it every few microseconds in a long loop that does not fork. Outside
/// compute(), it does nothing.
[[gnu::always_inline]] inline void checkpoint() {
  detail::worker_core& worker = detail::this_worker();
  if (worker.computing != nullptr && detail::is_compute_checkpoint_due(worker)) [[unlikely]] {
    detail::compute_checkpoint();
  }
}

}  // namespace this_computation
}  // namespace forkline
