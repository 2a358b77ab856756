// The operation behind when_all(a, b, ...) and try_all(). The protocol is in join.hpp.
#pragma once

#include <forkline/detail/base/move_singly.hpp>
#include <forkline/detail/combine/join.hpp>

#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// T is a tuple of the branches' values. For try_all(), it is a `result` that holds a tuple of the
/// values inside their `result`s.
template <class T, class... W>
class [[nodiscard]] fixed_join final : public operation<fixed_join<T, W...>, T>, public join {
  static constexpr std::size_t count = sizeof...(W);
  static constexpr bool leaves_nothing = (leaves_nothing_behind<W> && ...);
  using indices = std::index_sequence_for<W...>;
  using all_branches = branch_set<fixed_join, indices, W...>;

public:
  [[gnu::always_inline]] explicit fixed_join(std::in_place_t, W&&... work)
      : branches_(std::in_place, std::forward<W>(work)...) {}
  fixed_join(fixed_join&& other) noexcept(std::is_nothrow_move_constructible_v<all_branches>)
      // NOLINTNEXTLINE(bugprone-use-after-move): only a base has been moved.
      : operation<fixed_join, T>(std::move(other)), branches_(std::move(other.branches_)) {}
  fixed_join& operator=(fixed_join&& other) noexcept
    requires std::is_nothrow_move_constructible_v<all_branches>
  {
    if (this == &other) return *this;
    std::destroy_at(this);
    return *std::construct_at(this, std::move(other));
  }
  [[gnu::always_inline]] ~fixed_join() {
    if (!leaves_nothing || !this->is_spent()) destroy_branches();
  }

  [[nodiscard, gnu::always_inline]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    open(worker, out, count);
    if constexpr (count == 0) {
      if (cancel_requested(*this)) mark(has_cancelled_child);
    } else {
      offer<count - 1>(worker);
    }
    return run_from<0>(worker, out);
  }

  /// The slow path: starts a branch that was taken from a deque, or records the completion of one
  /// that had suspended.
  template <class Branch>
  void run_branch(Branch& each) noexcept {
    if (each.status() == completion_status::pending && !each.start(*this)) return;
    note<T>(each);
    if (settle(1)) this_worker().next = out_;
  }

private:
  /// Pushes branches I down to 1 on the deque, so that branch 1 is the newest. Branch 0 is not
  /// pushed, because the caller runs it.
  template <std::size_t I>
  [[gnu::always_inline]] void offer(worker_core& worker) noexcept {
    branch_at<I>(branches_).where = this;
    if constexpr (I != 0) {
      push_fork(worker, branch_at<I>(branches_));
      offer<I - 1>(worker);
    }
  }

  /// Runs branch I and those after it, given that the earlier ones have completed inline. Returns
  /// true if it finished the join. If it returns false, *this may be gone.
  template <std::size_t I>
  [[gnu::always_inline]] bool run_from(worker_core& worker, slot<T>& out) noexcept {
    if constexpr (I == count) {
      count_join(worker);
      finish(worker, out);
      return true;
    } else {
      if ((I != 0 && !worker.forks.retract()) || !branch_at<I>(branches_).start(worker, *this))
          [[unlikely]] {
        return I != 0 && settle(I);
      }
      note<T>(branch_at<I>(branches_));
      return run_from<I + 1>(worker, out);
    }
  }

  /// Subtracts completed branches. If they were the last, it finishes the join and returns true.
  [[gnu::noinline]] bool settle(std::size_t completed) noexcept {
    if (!arrive(completed)) return false;
    finish(this_worker(), static_cast<slot<T>&>(*out_));
    return true;
  }

  [[gnu::always_inline]] void finish(worker_core& worker, slot<T>& out) noexcept {
    if (!close(worker)) [[unlikely]] {
      return finish_marked();
    }
    out.set_from([this] { return collect(indices()); });
  }

  [[gnu::noinline]] void finish_marked() noexcept {
    auto& out = static_cast<slot<T>&>(*out_);
    const join_outcome outcome = close_marked();
    if (outcome == join_outcome::values) {
      out.set_from([this] { return collect(indices()); });
    } else if constexpr (is_result_v<T>) {
      if (outcome == join_outcome::error) deliver_error(out, indices());
    }
    if (leaves_nothing) destroy_branches();
  }

  template <std::size_t... I>
  [[gnu::always_inline]] T collect(std::index_sequence<I...>) {
    if constexpr (is_result_v<T>) {
      return T(std::in_place, take_success(branch_at<I>(branches_).value())...);
    } else {
      return T(detail::move_singly(branch_at<I>(branches_).value())...);
    }
  }

  template <std::size_t... I>
  void deliver_error([[maybe_unused]] slot<T>& out, std::index_sequence<I...>) noexcept {
    ((first_error_ == &branch_at<I>(branches_) ? pass_on_error(branch_at<I>(branches_), out)
                                               : void()),
     ...);
  }

  [[gnu::noinline]] void destroy_branches() noexcept { std::destroy_at(&branches_); }

  // A union, so that a join whose branches all succeeded can skip their destructors.
  union {
    all_branches branches_;
  };
};

}  // namespace forkline::detail
