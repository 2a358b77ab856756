// The children of a race, which come from its arguments or from a range.
//
// Both kinds have the same members, so that each race is written once. for_each() and
// for_each_backwards() call `visit(branch, index)`.
#pragma once

#include <forkline/detail/combine/join.hpp>

#include <cstddef>
#include <ranges>
#include <utility>
#include <vector>

namespace forkline::detail {

template <class Owner, class... W>
class argument_branches {
  using indices = std::index_sequence_for<W...>;

public:
  explicit argument_branches(W&&... work) : all_(std::in_place, std::forward<W>(work)...) {}

  [[nodiscard]] static constexpr std::size_t size() noexcept { return sizeof...(W); }

  template <class F>
  void for_each(F visit) noexcept {
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      (visit(branch_at<I>(all_), I), ...);
    }(indices());
  }
  template <class F>
  void for_each_backwards(F visit) noexcept {
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      (visit(branch_at<size() - 1 - I>(all_), size() - 1 - I), ...);
    }(indices());
  }

  /// Returns a tuple of `take(branch)` for each branch.
  template <class Tuple, class F>
  [[nodiscard]] Tuple collect(F take) {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return Tuple(take(branch_at<I>(all_))...);
    }(indices());
  }

private:
  branch_set<Owner, indices, W...> all_;
};

/// If W is a reference, the elements are borrowed. Otherwise they are moved out of the range.
template <class Owner, class W>
class range_branches {
  struct child final : branch<Owner, W> {
    using child::branch::branch;
  };

public:
  template <std::ranges::forward_range R>
  explicit range_branches(R& work) {
    if constexpr (std::ranges::sized_range<R>) all_.reserve(std::ranges::size(work));
    for (auto&& each : work) all_.emplace_back(std::in_place, static_cast<W&&>(each));
  }

  [[nodiscard]] std::size_t size() const noexcept { return all_.size(); }

  template <class F>
  void for_each(F visit) noexcept {
    for (std::size_t index = 0; index < size(); ++index) visit(all_[index], index);
  }
  template <class F>
  void for_each_backwards(F visit) noexcept {
    for (std::size_t index = size(); index-- > 0;) visit(all_[index], index);
  }

  /// Returns a vector of `take(branch)` for each branch.
  template <class Vector, class F>
  [[nodiscard]] Vector collect(F take) {
    Vector values;
    values.reserve(size());
    for (child& each : all_) values.push_back(take(each));
    return values;
  }

private:
  std::vector<child> all_;
};

}  // namespace forkline::detail
