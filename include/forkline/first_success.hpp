// first_success(): a race that only a success can win.
//
// The first child to succeed records itself as the winner and cancels the rest. The children are
// counted as detail/combine/race.hpp describes. Whoever gives up the last count delivers the
// winner's value, or the last failure if there is no winner.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/combine/join.hpp>
#include <forkline/detail/combine/race.hpp>
#include <forkline/errors.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <concepts>
#include <cstddef>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

template <class T>
class success_race : public race {
public:
  template <class Branch>
  void run_branch(Branch& each) noexcept {
    if (each.status() == completion_status::pending && !each.start(*this)) return;
    note(each);
    if (settle()) this_worker().next = out_;
  }

protected:
  /// Queues a child. Every child is queued, and none runs as a plain call, so that none has to wait
  /// behind another. Offer them in reverse order, because a worker takes the newest first.
  void offer(runnable& child) noexcept {
    child.where = this;
    owner->push_race_child(child);
  }

  /// Gives up one count. If it was the last, it writes the completion to `out_` and returns true.
  /// If it returns false, *this may be gone.
  [[nodiscard]] bool settle() noexcept {
    if (!arrive()) return false;
    this_worker().current = parent;
    leave();
    if (winner_ == nullptr && has(has_cancelled_child)) {
      out_->set_cancelled();
    } else {
      static_cast<slot<T>*>(out_)->set_completion_from(winner_ != nullptr ? *winner_
                                                                          : *last_failure_);
    }
    return true;
  }

private:
  static bool is_success(slot<T>& completed) noexcept {
    if constexpr (is_result_v<T>) {
      if (completed.has_value()) return completed.value().has_value();
    }
    return completed.has_value();
  }

  // Relaxed: these pointers are read only after the last arrive(), which orders the accesses.
  void note(slot<T>& completed) noexcept {
    if (is_success(completed)) {
      slot<T>* nobody = nullptr;
      std::atomic_ref(winner_).compare_exchange_strong(nobody, &completed,
                                                       std::memory_order_relaxed);
      cancel(*this);
    } else if (completed.status() == completion_status::cancelled) {
      mark(has_cancelled_child);
    } else {
      std::atomic_ref(last_failure_).store(&completed, std::memory_order_relaxed);
    }
  }

  slot<T>* winner_ = nullptr;
  slot<T>* last_failure_ = nullptr;
};

template <class T, class... W>
class [[nodiscard]] first_of_arguments final : public operation<first_of_arguments<T, W...>, T>,
                                               success_race<T> {
  using indices = std::index_sequence_for<W...>;

public:
  explicit first_of_arguments(std::in_place_t, W&&... work)
      : branches_(std::in_place, std::forward<W>(work)...) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    this->open(out, sizeof...(W));
    offer_all(indices());
    return this->settle();
  }

private:
  template <std::size_t... I>
  void offer_all(std::index_sequence<I...>) noexcept {
    (this->offer(branch_at<sizeof...(W) - 1 - I>(branches_)), ...);
  }

  branch_set<success_race<T>, indices, W...> branches_;
};

template <class W, class T = awaited<W>>
class [[nodiscard]] first_of_vector final : public operation<first_of_vector<W>, T>,
                                            success_race<T> {
  struct child final : branch<success_race<T>, W> {
    using child::branch::branch;
  };

public:
  explicit first_of_vector(std::vector<W> work) {
    if (work.empty()) {
      throw_usage_error(
          "first_success: `work` is empty, so nothing can succeed: give at least one");
    }
    children_.reserve(work.size());
    for (W& each : work) children_.emplace_back(std::in_place, std::move(each));
  }

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    this->open(out, children_.size());
    for (std::size_t left = children_.size(); left != 0; --left) this->offer(children_[left - 1]);
    return this->settle();
  }

private:
  std::vector<child> children_;
};

}  // namespace detail

/// Starts every child, and yields the first success, which is any value other than a failed
/// `result`. That success cancels the other children, and the call waits for them. Lvalues are
/// borrowed.
///
/// If every child fails, the call yields the failed `result`, or throws the exception, of the one
/// that failed last. If no child succeeds and any completes as cancelled, the call throws
/// `cancelled`.
///
/// All other failures, and any later success, are discarded. If every value matters, use
/// when_any().
template <is_awaitable First, is_awaitable... Rest>
  requires(std::same_as<awaited<First>, awaited<Rest>> && ...)
detail::first_of_arguments<awaited<First>, First, Rest...> first_success(First&& first,
                                                                         Rest&&... rest) {
  return detail::first_of_arguments<awaited<First>, First, Rest...>(
      std::in_place, std::forward<First>(first), std::forward<Rest>(rest)...);
}

/// Races the elements of a vector. An empty vector is a `usage_error`.
template <is_awaitable W>
detail::first_of_vector<W> first_success(std::vector<W>&& work) {
  return detail::first_of_vector<W>(std::move(work));
}

/// Races a copy of every element. The elements must be copyable, as `shared_future` is.
template <is_awaitable W>
auto first_success(const std::vector<W>& work) {
  static_assert(std::copy_constructible<W>,
                "forkline: first_success consumes the vector: pass it with std::move");
  return forkline::first_success(std::vector<W>(work));
}

}  // namespace forkline
