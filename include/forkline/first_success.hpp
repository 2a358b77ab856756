// first_success(): a race that only a success can win.
//
// The first child to succeed records itself as the winner and cancels the rest. The children are
// counted as detail/combine/race.hpp describes. Whoever gives up the last count delivers the
// winner's value, or the last failure if there is no winner. A `usage_error` overrides both.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/base/fair_draw.hpp>
#include <forkline/detail/combine/race.hpp>
#include <forkline/detail/combine/race_branches.hpp>
#include <forkline/errors.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <concepts>
#include <cstddef>
#include <utility>
#include <vector>

namespace forkline {
namespace detail {

/// `Branches` is argument_branches or range_branches.
template <class T, template <class, class...> class Branches, class... W>
class [[nodiscard]] success_race final : public operation<success_race<T, Branches, W...>, T>,
                                         public race {
public:
  template <class... A>
  explicit success_race(std::in_place_t, A&&... work) : branches_(std::forward<A>(work)...) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    open(out, branches_.size());
    queue_all();
    return settle();
  }

  template <class Branch>
  void run_branch(Branch& each) noexcept {
    if (each.status() == completion_status::pending && !each.start(*this)) return;
    note(each);
    if (settle()) this_worker().next = out_;
  }

private:
  /// Every child is queued, and none runs as a plain call, so that none has to wait behind another.
  /// A worker usually takes the newest first, so they go in backwards, ending with the favoured
  /// child. The order is a rotation, so that it is also fair where workers take the oldest first.
  void queue_all() noexcept {
    const std::size_t favoured = fair_draw(branches_.size());
    for (const bool is_before_favoured : {true, false}) {
      branches_.for_each_backwards([&](runnable& each, std::size_t index) {
        if ((index < favoured) != is_before_favoured) return;
        each.where = this;
        owner->push_race_child(each);
      });
    }
  }

  /// Gives up one count. If it was the last, it writes the completion to `out_` and returns true.
  /// If it returns false, *this may be gone.
  [[nodiscard]] bool settle() noexcept {
    if (!arrive()) return false;
    if (has(has_exception) || (winner_ == nullptr && has(has_cancelled_child))) {
      static_cast<void>(close());  // It delivers the usage_error, or else the cancellation.
      return true;
    }
    this_worker().current = parent;
    leave();
    static_cast<slot<T>*>(out_)->set_completion_from(winner_ != nullptr ? *winner_
                                                                        : *last_failure_);
    return true;
  }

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
    } else if (!note_misuse(completed)) {
      std::atomic_ref(last_failure_).store(&completed, std::memory_order_relaxed);
    }
  }

  slot<T>* winner_ = nullptr;
  slot<T>* last_failure_ = nullptr;
  Branches<success_race, W...> branches_;
};

template <class T, class... W>
using first_of_arguments = success_race<T, argument_branches, W...>;

template <class W>
using first_of_vector = success_race<awaited<W>, range_branches, W>;

}  // namespace detail

/// Starts every child, and yields the first success, which is any value other than a failed
/// `result`. That success cancels the other children, and the call waits for them. Lvalues are
/// borrowed. As in when_any(), the order of the children gives no priority.
///
/// If every child fails, the call yields the failed `result`, or throws the exception, of the one
/// that failed last. If no child succeeds and any completes as cancelled, the call throws
/// `cancelled`.
///
/// A `usage_error` from any child cancels the others and is rethrown, even if one has succeeded.
/// Later ones go to `on_error`. All other failures, and any later success, are discarded. If every
/// value matters, use when_any().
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
  if (work.empty()) {
    detail::throw_usage_error(
        "first_success: `work` is empty, so nothing can succeed: give at least one");
  }
  std::vector<W> taken(std::move(work));
  return detail::first_of_vector<W>(std::in_place, taken);
}

/// Races a copy of every element. The elements must be copyable, as `shared_future` is.
template <is_awaitable W>
auto first_success(const std::vector<W>& work) {
  static_assert(std::copy_constructible<W>,
                "forkline: first_success consumes the vector: pass it with std::move");
  return forkline::first_success(std::vector<W>(work));
}

}  // namespace forkline
