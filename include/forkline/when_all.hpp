// Fork and join: run several children, and wait for all of them.
//
// The children run in parallel when workers are free. Otherwise they start in order, and each runs
// until it completes or suspends. No child outlives the call, and each inherits the caller's
// cancellation and task-locals.
//
// The first exception cancels the other children, and is rethrown once all of them have completed.
// Later exceptions go to `on_error`. If any child completes as cancelled and none threw, the call
// throws `cancelled`, and the values of the other children are destroyed. A task that has not
// started when it is cancelled never starts.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/base/move_singly.hpp>
#include <forkline/detail/combine/fixed_join.hpp>
#include <forkline/detail/combine/range_join.hpp>
#include <forkline/errors.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <array>
#include <concepts>
#include <cstddef>
#include <span>
#include <system_error>
#include <tuple>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

template <class W>
concept yields_result = is_awaitable<W> && is_result_v<awaited<W>>;

/// The error type of the first child's `result`.
template <class... W>
struct first_error_type {
  using type = std::error_code;
};
template <class First, class... Rest>
struct first_error_type<First, Rest...> {
  using type = typename awaited<First>::error_type;
};

/// What try_all() yields for the children W, if T holds their values.
template <class T, class... W>
using all_or_error = result<T, typename first_error_type<W...>::type>;

// Each of these turns the completed branches of a range_join into its result.
template <class V>
struct into_vector {
  std::vector<V> operator()(auto branches) const {
    std::vector<V> values;
    values.reserve(branches.size());
    for (auto& each : branches) values.push_back(std::move(each.value()));
    return values;
  }
};

template <class V, std::size_t N>
struct into_array {
  std::array<V, N> operator()([[maybe_unused]] auto branches) const {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return std::array<V, N>{detail::move_singly(branches[I].value())...};
    }(std::make_index_sequence<N>());
  }
};

template <class V>
struct into_span {
  void operator()(auto branches) const {
    V* next = first;
    for (auto& each : branches) *next++ = detail::move_singly(each.value());
  }
  V* first;
};

struct into_nothing {
  void operator()(auto) const noexcept {}
};

// These two take the values out of the branches' `result`s, and wrap them all in the `result` T.
template <class T>
struct into_vector_result {
  T operator()(auto branches) const {
    typename T::value_type values;
    values.reserve(branches.size());
    for (auto& each : branches) values.push_back(detail::take_success(each.value()));
    return T(std::in_place, std::move(values));
  }
};

template <class T>
struct into_array_result {
  T operator()([[maybe_unused]] auto branches) const {
    using values = typename T::value_type;
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return T(std::in_place, values{detail::take_success(branches[I].value())...});
    }(std::make_index_sequence<std::tuple_size_v<values>>());
  }
};

template <class W, class T = all_or_error<std::vector<success_value<awaited<W>>>, W>>
using try_vector_join = range_join<T, std::vector<W>, into_vector_result<T>>;

template <class W, std::size_t N,
          class T = all_or_error<std::array<success_value<awaited<W>>, N>, W>>
using try_array_join = range_join<T, std::array<W, N>, into_array_result<T>>;

}  // namespace detail

/// Runs every child, and yields a tuple of their values, with `std::monostate` for `void`. Lvalues
/// are borrowed.
template <is_awaitable... W>
[[gnu::always_inline]] inline detail::fixed_join<std::tuple<awaited_value<W>...>, W...> when_all(
    W&&... work) {
  return detail::fixed_join<std::tuple<awaited_value<W>...>, W...>(std::in_place,
                                                                   std::forward<W>(work)...);
}

// clang-format off
template <class... W> requires(detail::is_uncalled<W> || ...)
void when_all(W&&...) = delete;  // Each child is an awaitable, not a function: call it.
// clang-format on

/// Runs every element of an array, and yields an array of their values in the same order.
template <is_awaitable W, std::size_t N>
detail::range_join<std::array<awaited_value<W>, N>, std::array<W, N>,
                   detail::into_array<awaited_value<W>, N>>
when_all(std::array<W, N> work) {
  return {std::move(work), {}};
}

/// Runs every element of a vector, and yields a vector of their values in the same order.
template <is_awaitable W>
detail::range_join<std::vector<awaited_value<W>>, std::vector<W>,
                   detail::into_vector<awaited_value<W>>>
when_all(std::vector<W>&& work) {
  return {std::move(work), {}};
}

/// Runs a copy of every element. The elements must be copyable, as `shared_future` is.
template <is_awaitable W>
auto when_all(const std::vector<W>& work) {
  static_assert(std::copy_constructible<W>,
                "forkline: when_all consumes the vector: pass it with std::move. To keep a vector "
                "of futures, use wait_all");
  return forkline::when_all(std::vector<W>(work));
}

/// Runs every task in `work`, and writes their values to `out` only if all of them succeed. It
/// consumes the tasks, and borrows both spans until it completes. It throws `usage_error` if `out`
/// is shorter than `work`.
///
/// Its memory comes from the worker's frame cache, so in steady state a call with up to about 1,000
/// tasks needs no malloc.
template <class T>
detail::range_join<void, std::span<task<T>>, detail::into_span<T>> when_all(std::span<task<T>> work,
                                                                            std::span<T> out) {
  if (out.size() < work.size()) {
    detail::throw_usage_error("when_all's output span is shorter than its span of tasks");
  }
  return {std::span(work), {out.data()}};
}

/// Runs a span of tasks that yield nothing. It consumes the tasks, and borrows the span until it
/// completes.
template <std::same_as<void> T>
detail::range_join<void, std::span<task<T>>, detail::into_nothing> when_all(
    std::span<task<T>> work) {
  return {std::span(work), {}};
}

/// Like when_all(), for children that each yield a `result` with the same error type. It yields a
/// `result` that holds the tuple of their values, or else the first error. That error also cancels
/// the other children, and the call waits for them. Their values and errors are discarded, but an
/// exception is rethrown. Lvalues are borrowed.
template <detail::yields_result... W>
auto try_all(W&&... work) {
  using T = detail::all_or_error<std::tuple<detail::success_value<awaited<W>>...>, W...>;
  static_assert((std::same_as<typename awaited<W>::error_type, typename T::error_type> && ...),
                "forkline: the children of try_all must have the same error type. Convert the "
                "errors of the others with transform_error()");
  return detail::fixed_join<T, W...>(std::in_place, std::forward<W>(work)...);
}

/// Runs every element of an array. Yields an array of their values in the same order, or else the
/// first error.
template <detail::yields_result W, std::size_t N>
detail::try_array_join<W, N> try_all(std::array<W, N> work) {
  return {std::move(work), {}};
}

/// Runs every element of a vector. Yields a vector of their values in the same order, or else the
/// first error.
template <detail::yields_result W>
detail::try_vector_join<W> try_all(std::vector<W>&& work) {
  return {std::move(work), {}};
}

/// Runs a copy of every element. The elements must be copyable, as `shared_future` is.
template <detail::yields_result W>
detail::try_vector_join<W> try_all(const std::vector<W>& work) {
  static_assert(std::copy_constructible<W>,
                "forkline: try_all consumes the vector: pass it with std::move");
  return forkline::try_all(std::vector<W>(work));
}

}  // namespace forkline
