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
#include <forkline/detail/compute/fork_scope.hpp>
#include <forkline/detail/compute/plain_fork.hpp>
#include <forkline/this_computation.hpp>

#include <concepts>
#include <cstddef>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

/// A temporary that is cheap to copy is kept in the fork, which saves a pointer to it.
template <class F>
concept is_cheap_temporary = std::is_object_v<F> && std::is_trivially_copy_constructible_v<F> &&
                             std::is_trivially_destructible_v<F> && sizeof(F) <= 3 * sizeof(void*);

template <class F, class G>
[[gnu::always_inline]] inline std::tuple<branch_value<F>, branch_value<G>> fork_two(F& first,
                                                                                    G&& second) {
  fork_of<std::conditional_t<is_cheap_temporary<G>, G, G&>> fork(second);
  if (!fork.offer()) return {detail::call_branch(first), detail::call_branch(fork.fn)};
  branch_value<F> value = fork.call_beside(first);
  if (fork.join()) return {std::move(value), fork.take_result()};
  return {std::move(value), detail::call_branch(fork.fn)};
}

/// Calls a function for each index of a range. The caller must be inside compute().
template <class F>
class fork_loop final : fork_group {
public:
  [[gnu::always_inline]] fork_loop(F& fn, std::size_t count) : fn_(fn) {
    try {
      each(0, count);
    } catch (...) {
      rethrow_first();
    }
  }

private:
  /// A range of up to this many indices is a loop, with one fork at a time for the rest of it. A
  /// longer one is halved, and so is a rest that is stolen, so that many thieves soon have a part.
  static constexpr std::size_t longest_loop = 16;

  [[gnu::always_inline]] void call(std::size_t index) {
    try {
      detail::call_branch(fn_, index);
    } catch (...) {
      fail();
    }
  }

  // For these two, [first, last) is not empty.

  [[gnu::always_inline]] void each(std::size_t first, std::size_t last) {
    if (last - first > longest_loop) return halves(first, last);
    std::size_t next = first + 1;
    for (; next != last; ++next) {
      const auto rest = [this, next, last] { halves(next, last); };
      fork_of<decltype(rest)> fork(rest);
      if (!fork.offer()) [[unlikely]] {
        call(next - 1);
        continue;
      }
      try {
        call(next - 1);
      } catch (...) {
        fork.abandon();
      }
      if (fork.join()) return;
    }
    call(next - 1);
  }

  [[gnu::noinline]] void halves(std::size_t first, std::size_t last) {
    if (last - first == 1) return call(first);
    const auto half = [this](std::size_t from, std::size_t to) {
      return [this, from, to] { each(from, to); };
    };
    const std::size_t middle = first + ((last - first) / 2);
    const auto lower = half(first, middle);
    detail::fork_two(lower, half(middle, last));
  }

  F& fn_;
};

template <class F>
[[gnu::always_inline]] inline void fork_each(std::size_t count, F& fn) {
  if (count > 1 && this_worker().computing != nullptr) return void(fork_loop<F>(fn, count));
  this_computation::checkpoint();
  for (std::size_t index = 0; index != count; ++index) detail::call_branch(fn, index);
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

/// Calls `fn(i)` for each `i` in [0, count), in the same way. It allocates nothing.
template <std::invocable<std::size_t> F>
  requires std::is_void_v<std::invoke_result_t<F&, std::size_t>>
[[gnu::always_inline]] inline void fork_join(std::size_t count, F&& fn) {
  detail::fork_each(count, fn);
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

}  // namespace forkline
