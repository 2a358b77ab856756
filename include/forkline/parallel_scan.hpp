// Running totals of a range, on as many workers as are free.
#pragma once

#include <forkline/compute.hpp>
#include <forkline/detail/algorithm/ranges.hpp>
#include <forkline/detail/algorithm/scan.hpp>
#include <forkline/detail/base/closure_guard.hpp>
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

/// Whether `Op` can combine the elements of `In` into totals of `Out`'s element type.
template <class Op, class In, class Out, class T = std::ranges::range_value_t<Out>>
concept is_scan_operation =
    std::copyable<T> && std::convertible_to<std::ranges::range_reference_t<In>, T> &&
    detail::takes_values<Out, const T&> && std::is_invocable_r_v<T, std::decay_t<Op>&, T, const T&>;

namespace detail {

/// R is the total's type, or void if there is no initial value. In and Out are each a kept_range.
template <scan_kind Kind, class R, class In, class Out, class Op, class... Initial>
task<R> run_scan(In input, Out output, Op op, Initial... initial) {
  const auto from = std::ranges::begin(input);
  const auto to = detail::begin_output(input, output);
  const auto size = static_cast<std::ptrdiff_t>(std::ranges::size(input));
  using T = std::iter_value_t<decltype(to)>;
  using scan = prefix_scan<Kind, T, decltype(from), decltype(to), Op>;
  const auto run = [&]() -> R {
    if constexpr (!std::is_void_v<R>) {
      return scan(from, to, size, op).run(std::move(initial)...);
    } else if (size != 0) {
      T head = detail::call_apart([&] {
        T copy = static_cast<const T&>(*from);
        *to = std::as_const(copy);
        return copy;
      });
      scan(from + 1, to + 1, size - 1, op).run(std::move(head));
    }
  };
  co_return co_await or_end(forkline::compute(run));
}

template <scan_kind Kind, class R, class In, class Out, class Op, class... Initial>
task<R> make_scan(In&& input, Out&& output, Op&& op, Initial... initial) {
  detail::require_output<written_range<In, Out>>();
  detail::refuse_temporary_closures<Op>();
  return detail::run_scan<Kind, R, kept_range<In>, kept_range<Out>, std::decay_t<Op>, Initial...>(
      std::forward<In>(input), std::forward<Out>(output), std::forward<Op>(op),
      std::move(initial)...);
}

}  // namespace detail

/// Sets `output[i]` to the elements of `input` up to and including `input[i]`, combined by `op`.
/// The totals have the output's element type. `op` must be associative, and its operands stay in
/// order. It is copied once, and is called on several threads at once, up to about twice for each
/// element. The elements are borrowed, but a temporary input is moved in.
///
/// The output may be the input itself. It is a `usage_error` if it is shorter, or if both are
/// contiguous and overlap in another way. If the scan is cancelled it throws `cancelled`, and if
/// `op` throws it rethrows that. Some of the output has then been written.
template <is_divisible_range In, is_divisible_range Out,
          is_scan_operation<In, Out> Op = std::plus<>>
task<> parallel_scan(In&& input, Out&& output, Op&& op = {}) {
  return detail::make_scan<detail::scan_kind::inclusive, void>(
      std::forward<In>(input), std::forward<Out>(output), std::forward<Op>(op));
}

/// Scans with `initial` as the first operand of every total, and yields the last total. For an
/// empty input that is `initial`.
template <is_divisible_range In, is_divisible_range Out, is_scan_operation<In, Out> Op>
task<std::ranges::range_value_t<Out>> parallel_scan(In&& input, Out&& output, Op&& op,
                                                    std::ranges::range_value_t<Out> initial) {
  return detail::make_scan<detail::scan_kind::inclusive, decltype(initial)>(
      std::forward<In>(input), std::forward<Out>(output), std::forward<Op>(op), std::move(initial));
}

/// Scans `range` in place.
template <is_divisible_range R, is_scan_operation<R, R> Op = std::plus<>>
task<> parallel_scan(R&& range, Op&& op = {}) {
  return detail::make_scan<detail::scan_kind::inclusive, void>(
      std::forward<R>(range), detail::same_range(), std::forward<Op>(op));
}

/// Scans `range` in place, starting from `initial`, and yields the last total.
template <is_divisible_range R, is_scan_operation<R, R> Op>
task<std::ranges::range_value_t<R>> parallel_scan(R&& range, Op&& op,
                                                  std::ranges::range_value_t<R> initial) {
  return detail::make_scan<detail::scan_kind::inclusive, decltype(initial)>(
      std::forward<R>(range), detail::same_range(), std::forward<Op>(op), std::move(initial));
}

/// Like parallel_scan(), but `output[i]` leaves out `input[i]`, so `output[0]` is `initial`. It
/// yields the total of `initial` and every element.
template <is_divisible_range In, is_divisible_range Out,
          is_scan_operation<In, Out> Op = std::plus<>>
task<std::ranges::range_value_t<Out>> parallel_exclusive_scan(
    In&& input, Out&& output, std::ranges::range_value_t<Out> initial, Op&& op = {}) {
  return detail::make_scan<detail::scan_kind::exclusive, decltype(initial)>(
      std::forward<In>(input), std::forward<Out>(output), std::forward<Op>(op), std::move(initial));
}

/// Does an exclusive scan of `range` in place.
template <is_divisible_range R, is_scan_operation<R, R> Op = std::plus<>>
task<std::ranges::range_value_t<R>> parallel_exclusive_scan(R&& range,
                                                            std::ranges::range_value_t<R> initial,
                                                            Op&& op = {}) {
  return detail::make_scan<detail::scan_kind::exclusive, decltype(initial)>(
      std::forward<R>(range), detail::same_range(), std::forward<Op>(op), std::move(initial));
}

}  // namespace forkline
