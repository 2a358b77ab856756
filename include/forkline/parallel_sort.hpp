// Sorting a range on as many workers as are free.
#pragma once

#include <forkline/compute.hpp>
#include <forkline/detail/algorithm/quicksort.hpp>
#include <forkline/detail/algorithm/ranges.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <functional>
#include <iterator>
#include <ranges>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

template <class I, class C, class P>
void sort_by(I first, std::ptrdiff_t size, C& compare, P& project) {
  const auto less = [&compare, &project](const I& left, const I& right) -> bool {
    return static_cast<bool>(
        std::invoke(compare, std::invoke(project, *left), std::invoke(project, *right)));
  };
  quicksort<I, decltype(less)>::run(first, size, less);
}

/// R is a kept_range.
template <class R, class C, class P>
task<> run_sort(R range, C compare, P project) {
  const auto first = std::ranges::begin(range);
  const auto size = static_cast<std::ptrdiff_t>(std::ranges::size(range));
  const auto sort = [&] { detail::sort_by(first, size, compare, project); };
  co_await or_end(forkline::compute(sort));
}

}  // namespace detail

/// Sorts `range` as std::ranges::sort does, on several workers at once. It works in place, makes
/// O(n log n) comparisons on any input, and may reorder equal elements. The elements are borrowed.
/// `compare` and `project` are copied once, and are called on several threads at once.
///
/// If it is cancelled it throws `cancelled`, and if `compare` or `project` throws it rethrows that.
/// The range then still holds every element, in an unspecified order.
template <is_divisible_range R, class C = std::ranges::less, class P = std::identity>
  requires std::sortable<std::ranges::iterator_t<R>, std::decay_t<C>, std::decay_t<P>> ||
           detail::has_packed_bits<R>
task<> parallel_sort(R&& range, C&& compare = {}, P&& project = {}) {
  detail::require_output<R>();
  detail::refuse_temporary_closures<C, P>();
  return detail::run_sort<detail::kept_range<R>, std::decay_t<C>, std::decay_t<P>>(
      std::forward<R>(range), std::forward<C>(compare), std::forward<P>(project));
}

}  // namespace forkline
