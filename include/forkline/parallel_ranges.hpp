// Loops over the elements of a range, on as many workers as are free. They are parallel_for() over
// the range's indices.
#pragma once

#include <forkline/detail/algorithm/ranges.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/parallel.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <iterator>
#include <ranges>
#include <type_traits>
#include <utility>

namespace forkline {

/// Whether a copy of `F` can be called with an element of `R`.
template <class F, class R>
concept is_element_function = std::invocable<std::decay_t<F>&, std::ranges::range_reference_t<R>>;

/// Whether what `F` yields for an element of `In` can be assigned to an element of `Out`.
template <class F, class In, class Out>
concept is_transform_function =
    is_element_function<F, In> &&
    detail::takes_values<Out, detail::call_outcome<F, std::ranges::range_reference_t<In>>>;

namespace detail {

template <class F, class I>
concept is_lazy_for = is_lazy<std::invoke_result_t<F&, std::iter_reference_t<I>>>;

template <class I>
I advanced(const I& first, std::size_t index) {
  return first + static_cast<std::iter_difference_t<I>>(index);
}

/// The element may be a temporary, or be converted to one, to which a reference parameter of a
/// coroutine then binds. Calling and awaiting in one expression keeps that temporary alive.
template <class F, class I>
task<call_outcome<F, std::iter_reference_t<I>>> await_element(F& fn, I element) {
  if constexpr (std::is_member_pointer_v<F>) {
    co_return co_await or_end(std::invoke(fn, *element));
  } else {
    co_return co_await or_end(fn(*element));
  }
}

template <class F, class In, class Out>
task<> await_and_store(F& fn, In element, Out place) {
  auto&& value = co_await or_end(detail::await_element(fn, element));
  *place = std::forward<decltype(value)>(value);
}

/// R is a kept_range.
template <class R, class F>
task<> run_for_each(R range, F fn) {
  const auto step = [&fn, first = std::ranges::begin(range)](std::size_t index) {
    using iterator = std::ranges::iterator_t<R>;
    if constexpr (is_lazy_for<F, iterator>) {
      return detail::await_element(fn, detail::advanced(first, index));
    } else if constexpr (is_result_v<call_outcome<F, std::iter_reference_t<iterator>>>) {
      return std::invoke(fn, *detail::advanced(first, index));
    } else {
      static_cast<void>(std::invoke(fn, *detail::advanced(first, index)));
    }
  };
  const auto size = static_cast<std::size_t>(std::ranges::size(range));
  co_await or_end(forkline::parallel_for(0, size, step));
}

template <class In, class Out, class F>
task<> run_transform(In input, Out output, F fn) {
  const auto step = [&fn, from = std::ranges::begin(input),
                     to = detail::begin_output(input, output)](std::size_t index) {
    if constexpr (is_lazy_for<F, std::ranges::iterator_t<In>>) {
      return detail::await_and_store(fn, detail::advanced(from, index),
                                     detail::advanced(to, index));
    } else {
      *detail::advanced(to, index) = std::invoke(fn, *detail::advanced(from, index));
    }
  };
  const auto size = static_cast<std::size_t>(std::ranges::size(input));
  co_await or_end(forkline::parallel_for(0, size, step));
}

}  // namespace detail

/// Calls `fn(element)` for each element of `range`, on several workers at once. The elements are
/// borrowed, but a temporary range is moved in. `fn` is copied once. It may be a plain function or
/// return a task, and there is no limit on how many of those tasks are suspended at once.
///
/// The first exception cancels the remaining calls, and is rethrown. If cancellation made the loop
/// skip an element, it throws `cancelled`. If `fn` yields a failed `result`, the error goes to
/// `on_error` and the loop continues.
template <is_divisible_range R, is_element_function<R> F>
task<> parallel_for_each(R&& range, F&& fn) {
  static_assert(!detail::has_packed_bits<R>,
                "forkline: the elements of a std::vector<bool> share bytes, so workers cannot "
                "write them at once. Use a std::vector<char>, or std::as_const if you only read");
  detail::refuse_temporary_closures<F>();
  return detail::run_for_each<detail::kept_range<R>, std::decay_t<F>>(std::forward<R>(range),
                                                                      std::forward<F>(fn));
}

/// Another name for parallel_for_each().
template <is_divisible_range R, is_element_function<R> F>
task<> for_each(R&& range, F&& fn) {
  return forkline::parallel_for_each(std::forward<R>(range), std::forward<F>(fn));
}

/// Sets `output[i]` to what `fn(input[i])` yields, on several workers at once. The elements are
/// borrowed, but a temporary input is moved in. `fn` is copied once, and may return a task.
///
/// The output may be the input itself. It is a `usage_error` if it is shorter, or if both are
/// contiguous and overlap in another way. Exceptions and cancellation end it as they end
/// parallel_for_each(). Each element of the output then holds its old value or its new one.
template <is_divisible_range In, is_divisible_range Out, is_transform_function<In, Out> F>
task<> parallel_transform(In&& input, Out&& output, F&& fn) {
  detail::require_output<Out>();
  detail::refuse_temporary_closures<F>();
  return detail::run_transform<detail::kept_range<In>, detail::kept_range<Out>, std::decay_t<F>>(
      std::forward<In>(input), std::forward<Out>(output), std::forward<F>(fn));
}

/// Transforms `range` in place.
template <is_divisible_range R, is_transform_function<R, R> F>
task<> parallel_transform(R&& range, F&& fn) {
  detail::require_output<R>();
  detail::refuse_temporary_closures<F>();
  return detail::run_transform<detail::kept_range<R>, detail::same_range, std::decay_t<F>>(
      std::forward<R>(range), detail::same_range(), std::forward<F>(fn));
}

}  // namespace forkline
