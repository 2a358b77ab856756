// Where the branches of a fork meet.
//
// The worker that forks offers the later branches to thieves, runs the first as a call, and takes
// the next back for as long as each ends at once. If all do, nothing was shared: no count is
// touched and nothing is listed. Otherwise it subtracts those that it saw end from `pending_`,
// every other branch subtracts itself, and whoever reaches zero carries the parent on.
//
// A branch that ends at once has taken back or lost all of its own forks, and thieves take the
// oldest first. So the newest entry of the deque is then the next branch, or the deque is empty.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <cstddef>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// The context of its branches.
class join : public context {
public:
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  enum class join_outcome { values, error, failure };

  join() noexcept {}
  join(join&&) noexcept : join() {}
  join& operator=(join&& other) noexcept {
    context::operator=(std::move(other));
    return *this;
  }
  ~join() {}

  [[gnu::always_inline]] void open(worker_core& worker, slot_base& out,
                                   std::size_t branches) noexcept {
    inherit_from(*worker.current);
    out_ = &out;
    pending_ = branches;
    worker.current = this;
  }

  /// For a branch that did not end with a value, or whose value is an error. Cancels the others.
  void note_failure(slot_base& branch) noexcept;
  void note_error(std::error_code error) noexcept;

  /// True if these were the last; else *this may be gone.
  [[nodiscard]] bool arrive(std::size_t branches) noexcept {
    // Acquire and release: the last to arrive sees what every branch wrote.
    return std::atomic_ref(pending_).fetch_sub(branches, std::memory_order_acq_rel) == branches;
  }

  /// Once all have ended. True if none failed or waited, and nothing cancelled them. Else call
  /// close_marked().
  [[nodiscard, gnu::always_inline]] bool close(worker_core& worker) noexcept {
    worker.current = parent;
    return !is_marked();
  }
  /// If it returns `failure`, the exception or cancellation is in `out_`.
  [[nodiscard]] join_outcome close_marked() noexcept;

  slot_base* out_;
  union {
    std::error_code first_error_;  // If has_error.
  };

private:
  std::size_t pending_;
};

/// One child of `Owner`, which is a context. It runs as a job to start, unless its owner starts it
/// as a call, and again at its end if it suspends.
template <class Owner, class W, std::size_t Index = 0>
class branch : public slot<awaited<W>> {
public:
  [[gnu::always_inline]] branch(std::in_place_t, W&& work)
      : work(detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard, gnu::always_inline]] bool start(const context& owner) noexcept {
    return start_child(work, *this, owner);
  }

  operation_for<W> work;

private:
  void run() noexcept override { static_cast<Owner*>(this->where)->run_branch(*this); }
  [[nodiscard]] await_site site() const noexcept override {
    return {{}, static_cast<const Owner*>(this->where)->awaited_by()};
  }
};

/// Moving it cannot fail, and once it has started there is nothing left of it to destroy.
template <class W>
concept is_plain_task = operation_for<W>::is_empty_once_started;

/// A branch that has ended with a value, or was moved from, needs no destructor.
template <class W>
concept leaves_nothing_behind =
    is_plain_task<W> && std::is_trivially_destructible_v<awaited_value<W>>;

/// A fixed set of branches.
template <class Owner, class Indices, class... W>
struct branch_set;

template <class Owner, std::size_t... I, class... W>
struct branch_set<Owner, std::index_sequence<I...>, W...> final : branch<Owner, W, I>... {
  [[gnu::always_inline]] explicit branch_set(std::in_place_t, W&&... work)
      : branch<Owner, W, I>(std::in_place, std::forward<W>(work))... {}
};

template <std::size_t I, class Owner, class W>
[[gnu::always_inline]] inline branch<Owner, W, I>& branch_at(branch<Owner, W, I>& set) noexcept {
  return set;
}

}  // namespace forkline::detail
