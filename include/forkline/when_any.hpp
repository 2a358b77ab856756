// when_any(): a race that loses no value. The protocol is in detail/combine/race.hpp.
//
// The primitive waits start first, so that a sleep is armed before a computation occupies the
// worker. If the favoured child is one of them, it goes before the others. Then one of the other
// children starts as a plain call: the favoured child if it is one of them, and otherwise the
// first. The rest are queued before that, so that they start even if it never suspends.
//
// A primitive wait that is always ready would still starve those other children. So if one of
// those is favoured, the value of a ready wait does not cancel the race at once. The wait is queued
// as if it had just been woken, and the favoured child runs until a worker gets to it.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/base/fair_draw.hpp>
#include <forkline/detail/combine/race.hpp>
#include <forkline/detail/combine/race_branches.hpp>
#include <forkline/errors.hpp>

#include <cstddef>
#include <optional>
#include <ranges>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

/// `Branches` is argument_branches or range_branches, and T is the tuple or vector of optionals.
template <class T, template <class, class...> class Branches, class... W>
class [[nodiscard]] when_any_operation final
    : public operation<when_any_operation<T, Branches, W...>, T>,
      public race {
public:
  template <class... A>
  explicit when_any_operation(std::in_place_t, A&&... work) : branches_(std::forward<A>(work)...) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    open(out, branches_.size());
    start_all();
    if (!arrive()) return false;
    finish();
    return true;
  }

  template <class Branch>
  void run_branch(Branch& each) noexcept {
    if (each.status() == completion_status::pending && !each.start(*this)) return;
    if (!child_completed(each)) return;
    finish();
    this_worker().next = out_;
  }

private:
  template <class Branch>
  static constexpr bool is_primitive = decltype(Branch::work)::is_primitive;

  void start_all() noexcept {
    const std::size_t favoured = fair_draw(branches_.size());
    const bool keeps_values = !has(is_cancelled);
    runnable* called = nullptr;
    bool is_called_favoured = false;
    branches_.for_each([&]<class Branch>(Branch& each, std::size_t index) {
      prepare(each, keeps_values);
      if constexpr (is_primitive<Branch>) {
        if (index == favoured) run_branch(each);
      } else if (called == nullptr || index == favoured) {
        called = &each;
        is_called_favoured = index == favoured;
      }
    });
    start_other_primitives(favoured, is_called_favoured);
    if (called == nullptr) return;
    branches_.for_each_backwards([&]<class Branch>(Branch& each, std::size_t) {
      if (!is_primitive<Branch> && &each != called) owner->push_race_child(each);
    });
    called->run();
  }

  /// If `delays_win` is set, the first wait that has a value at once is queued, and the waits after
  /// it are queued unstarted. A worker takes the newest first, so they will start cancelled.
  void start_other_primitives(std::size_t favoured, bool delays_win) noexcept {
    runnable* winner = nullptr;
    branches_.for_each([&]<class Branch>(Branch& each, std::size_t index) {
      if (!is_primitive<Branch> || index == favoured) return;
      if (winner != nullptr) return owner->push_race_child(each);
      if (!each.start(*this)) return;
      if (delays_win && each.has_value()) {
        winner = &each;
      } else {
        run_branch(each);
      }
    });
    if (winner != nullptr) owner->push_race_child(*winner);
  }

  /// A child may win before another has started, and the other then starts cancelled. If that one
  /// waits for a future that is ready, it must still deliver the value, unless the caller was
  /// cancelled before the race began.
  template <class Branch>
  void prepare(Branch& each, [[maybe_unused]] bool keeps_values) noexcept {
    each.where = this;
    if constexpr (requires { each.work.keep_early_value(); }) {
      if (keeps_values) each.work.keep_early_value();
    }
  }

  void finish() noexcept {
    if (!close()) return;
    static_cast<slot<T>*>(out_)->set_from(
        [this] { return branches_.template collect<T>([](auto& each) { return take(each); }); });
  }

  template <class U>
  static std::optional<stored<U>> take(slot<U>& completed) {
    if (!completed.has_value()) return std::nullopt;
    return std::optional<stored<U>>(std::in_place, std::move(completed.value()));
  }

  Branches<when_any_operation, W...> branches_;
};

template <class... W>
using any_of_arguments =
    when_any_operation<std::tuple<std::optional<awaited_value<W>>...>, argument_branches, W...>;

template <class W>
using any_of_range =
    when_any_operation<std::vector<std::optional<awaited_value<W>>>, range_branches, W>;

/// Whether the range R refers to elements that outlive it.
template <class R>
concept lends_elements =
    std::ranges::borrowed_range<R> && std::is_lvalue_reference_v<std::ranges::range_reference_t<R>>;

/// A reference to an element of R if that is borrowed, and otherwise the element's own type.
template <class R>
using range_child = std::conditional_t<lends_elements<R>, std::ranges::range_reference_t<R>,
                                       std::remove_reference_t<std::ranges::range_reference_t<R>>>;

}  // namespace detail

/// Starts every child. The first to complete cancels the rest, and the call waits for them.
///
/// It yields a tuple with one optional for each child. Several children may produce a value before
/// the cancellation reaches them, and none is discarded, so check each optional. The call throws
/// only if no child produced a value. Any exception that it does not rethrow goes to `on_error`.
/// Lvalues are borrowed.
///
/// The order of the children gives no priority. Each call lets one child, drawn at random, start
/// before any other can cancel it, so a child that is always ready does not starve the others.
template <is_awaitable... W>
  requires(sizeof...(W) != 0)
detail::any_of_arguments<W...> when_any(W&&... work) {
  return detail::any_of_arguments<W...>(std::in_place, std::forward<W>(work)...);
}

/// Races the elements of a range, and yields a vector with one optional for each, in the same
/// order. Time and memory are proportional to their number. An empty range is a `usage_error`.
///
/// It borrows the elements of an lvalue or a span until it completes, so a future that loses keeps
/// running and can be awaited again. It consumes the elements of an rvalue container, and those
/// that a view makes as it goes.
template <std::ranges::forward_range R>
  requires(!is_awaitable<R> && is_awaitable<detail::range_child<R>>)
detail::any_of_range<detail::range_child<R>> when_any(R&& work) {
  static_assert(std::ranges::borrowed_range<R> || !std::ranges::view<R> ||
                    !std::is_lvalue_reference_v<std::ranges::range_reference_t<R>>,
                "forkline: when_any cannot tell whether this temporary view owns its elements. "
                "Store the view in a variable, and pass that to lend them");
  if (std::ranges::begin(work) == std::ranges::end(work)) {
    detail::throw_usage_error(
        "when_any: `work` is empty, so nothing can complete: give at least one");
  }
  return detail::any_of_range<detail::range_child<R>>(std::in_place, work);
}

// clang-format off
template <class... W> requires(detail::is_uncalled<W> || ...)
void when_any(W&&...) = delete;  // Each child is an awaitable, not a function: call it.
// clang-format on

}  // namespace forkline
