// when_any(): a race that loses no value.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/combine/join.hpp>
#include <forkline/detail/combine/race.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <tuple>
#include <utility>

namespace forkline {
namespace detail {

template <class... W>
using race_values = std::tuple<std::optional<awaited_value<W>>...>;

/// The protocol is in detail/combine/race.hpp.
template <class... W>
class [[nodiscard]] when_any_operation final
    : public operation<when_any_operation<W...>, race_values<W...>>,
      public race {
  using T = race_values<W...>;
  using indices = std::index_sequence_for<W...>;

public:
  explicit when_any_operation(std::in_place_t, W&&... work)
      : branches_(std::in_place, std::forward<W>(work)...) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    open(out, sizeof...(W));
    start_all(indices());
    if (!arrive()) return false;
    finish(indices());
    return true;
  }

  template <class Branch>
  void run_branch(Branch& each) noexcept {
    if (each.status() == completion_status::pending && !each.start(*this)) return;
    if (!child_completed(each)) return;
    finish(indices());
    this_worker().next = out_;
  }

private:
  static constexpr std::array<bool, sizeof...(W)> is_primitive_at{
      operation_for<W>::is_primitive...};

  /// The index of the first child that is not a primitive wait, or the number of children if all
  /// are.
  static constexpr std::size_t first_composite =
      std::ranges::find(is_primitive_at, false) - is_primitive_at.begin();

  /// Primitive waits start first, so that a sleep is armed before a computation occupies the
  /// worker. Of the other children, the first runs as a plain call. The rest are queued before
  /// that, so that they start even if it never suspends.
  template <std::size_t... I>
  void start_all(std::index_sequence<I...>) noexcept {
    constexpr std::size_t last = sizeof...(W) - 1;
    const bool keeps_values = !has(is_cancelled);
    (prepare(branch_at<I>(branches_), keeps_values), ...);
    ((is_primitive_at[I] ? run_branch(branch_at<I>(branches_)) : void()), ...);
    ((!is_primitive_at[last - I] && last - I != first_composite
          ? owner->push_race_child(branch_at<last - I>(branches_))
          : void()),
     ...);
    if constexpr (first_composite <= last) run_branch(branch_at<first_composite>(branches_));
  }

  /// A child may win before a later one has started, and the later one then starts cancelled. If
  /// that one waits for a future that is ready, it must still deliver the value, unless the caller
  /// was cancelled before the race began.
  template <class Branch>
  void prepare(Branch& each, [[maybe_unused]] bool keeps_values) noexcept {
    each.where = this;
    if constexpr (requires { each.work.keep_early_value(); }) {
      if (keeps_values) each.work.keep_early_value();
    }
  }

  template <std::size_t... I>
  void finish(std::index_sequence<I...>) noexcept {
    if (!close()) return;
    static_cast<slot<T>*>(out_)->set_from([this] { return T(take(branch_at<I>(branches_))...); });
  }

  template <class U>
  static std::optional<stored<U>> take(slot<U>& completed) {
    if (!completed.has_value()) return std::nullopt;
    return std::optional<stored<U>>(std::in_place, std::move(completed.value()));
  }

  branch_set<when_any_operation, indices, W...> branches_;
};

}  // namespace detail

/// Starts every child. The first to complete cancels the rest, and the call waits for them.
///
/// It yields a tuple with one optional for each child. Several children may produce a value before
/// the cancellation reaches them, and none is discarded, so check each optional. The call throws
/// only if no child produced a value. Any exception that it does not rethrow goes to `on_error`.
/// Lvalues are borrowed.
template <is_awaitable... W>
  requires(sizeof...(W) != 0)
detail::when_any_operation<W...> when_any(W&&... work) {
  return detail::when_any_operation<W...>(std::in_place, std::forward<W>(work)...);
}

// clang-format off
template <class... W> requires(detail::is_uncalled<W> || ...)
void when_any(W&&...) = delete;  // Each child is an awaitable, not a function: call it.
// clang-format on

}  // namespace forkline
