// The join behind when_all(): it waits for the branches of a fork, and then resumes the parent.
//
// A branch is one child of the call. Most branches are never stolen and never suspend, so in that
// case the join does no atomic update, takes no lock and is not linked into the cancellation tree.
//
// The fast path. The worker that forks pushes the later branches on its deque, where thieves can
// steal them, and runs the first as a plain call. Each time a branch completes inline (without
// suspending), the worker takes the next one back and runs it. If all of them complete inline, no
// other thread has shared in the work, and the worker finishes the join without counting.
//
// The slow path begins when a branch suspends or turns out to be stolen. Any branch that is still
// in the deque is then left to a thief or to the worker's loop. `pending_` starts at the number of
// branches, and each is subtracted exactly once:
//   - The worker that forked subtracts, in one step, the branches that it completed inline.
//   - Every other branch is subtracted by the worker on which it completes.
// Whoever brings the count to zero finishes the join and resumes the parent. Anyone else must not
// touch the join after subtracting, because the parent may already have destroyed it.
//
// The worker does not have to check which entry it takes back. A branch that completes inline
// leaves none of its own forks in the deque, and thieves steal the oldest entry first. So the
// newest entry is the next branch, or else the deque is empty.
//
// The join is also the context in which its branches run. A branch that fails sets a flag on that
// context and cancels it, which cancels the other branches. The join still waits for all of them.
//
// A branch that waits takes its context's lock, and later updates `pending_`. So that many workers
// do not all contend for those two, a wide join puts its branches in groups. A group is a context
// below the join, with a lock and a count of its own. Its branches are subtracted from its count as
// above, and whoever brings that to zero subtracts the whole group from the join's. Failures are
// still recorded in the join.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <cstddef>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline::detail {

/// The state that the branches share. fixed_join and range_join derive from it and own the
/// branches.
class join : public context {
public:
  /// Returns the parent's slot, for task dumps.
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  /// `values`: every branch has a value. `error`: a branch of try_all() yielded a failed `result`.
  /// `failure`: a branch threw or was cancelled.
  enum class join_outcome { values, error, failure };

  join() noexcept {}
  join(join&&) noexcept : join() {}
  join& operator=(join&& other) noexcept {
    context::operator=(std::move(other));
    return *this;
  }
  ~join() {}

  /// Makes the join the worker's current context. Call this before any branch is pushed or started.
  [[gnu::always_inline]] void open(worker_core& worker, slot_base& out,
                                   std::size_t branches) noexcept {
    inherit_from(*worker.current);
    out_ = &out;
    pending_ = branches;
    worker.current = this;
  }

  /// Records a branch that threw or was cancelled, and cancels the other branches.
  void note_failure(slot_base& branch) noexcept;
  /// Records a branch that yielded a failed `result`, unless an earlier one has been recorded, and
  /// cancels the other branches.
  void note_error(slot_base& branch) noexcept;

  /// Records how a branch completed. T is what the join yields, which is a `result` only for
  /// try_all().
  template <class T, class U>
  [[gnu::always_inline]] void note(slot<U>& branch) noexcept {
    if (!branch.has_value()) [[unlikely]] {
      note_failure(branch);
    } else if constexpr (is_result_v<T>) {
      if (!branch.value().has_value()) note_error(branch);
    }
  }

  /// Subtracts completed branches. Returns true if they were the last, and the caller must then
  /// finish the join. If it returns false, *this may be gone.
  [[nodiscard]] bool arrive(std::size_t branches) noexcept {
    // Acquire and release: pairs with the other calls, so the last sees what every branch wrote.
    return std::atomic_ref(pending_).fetch_sub(branches, std::memory_order_acq_rel) == branches;
  }

  /// Restores the parent's context, once every branch has completed. Returns true if the join's
  /// context has no flag set, which means that no branch failed or waited and nothing cancelled it.
  /// Otherwise the caller must call close_marked().
  [[nodiscard, gnu::always_inline]] bool close(worker_core& worker) noexcept {
    worker.current = parent;
    return !is_marked();
  }
  /// Unlinks the context and decides the outcome. If it returns `failure`, the exception or the
  /// cancellation is already in `out_`.
  [[nodiscard]] join_outcome close_marked() noexcept;

  slot_base* out_;
  slot_base* first_error_;  // Set only if the flag has_error is.
  std::size_t pending_;
};

/// Consecutive branches of a wide join. It is a join only so as to count them, and for task dumps.
class branch_group final : public join {
public:
  /// The most branches that share a context. A group takes about as long to make and to close as
  /// one branch takes to run, so this many hide its cost.
  static constexpr std::size_t max_size = 16;

  /// Returns an array with a group for each `max_size` of the `branches` of `whole`, which is open
  /// or about to be. Throws std::bad_alloc.
  [[nodiscard]] static branch_group* make_all(worker_core& worker, join& whole, slot_base& out,
                                              std::size_t branches);
  static void free_all(worker_core& worker, branch_group* groups, std::size_t branches) noexcept;

  /// Subtracts completed branches. If they were the group's last, it returns the group's size,
  /// which the caller must subtract from the join. Otherwise it returns 0, and *this may be gone.
  /// If `completed` is 0, it does not touch `group`.
  [[nodiscard]] static std::size_t settle(branch_group* group, std::size_t completed) noexcept;

private:
  branch_group(join& whole, cancel_scope& scope, slot_base& out, std::size_t size) noexcept;

  std::size_t size_;
};

/// W is a task: moving it cannot throw, and once it has started it holds nothing to destroy.
template <class W>
concept is_plain_task = operation_for<W>::is_empty_once_started;

/// One child of `Owner`, which is a join or a race. It holds the child's operation, and is the slot
/// for that operation's completion.
///
/// It is also a runnable, which a worker runs up to twice: to start the child, unless the owner
/// starts it with a plain call, and when the child completes, if it suspended. Both times it calls
/// `Owner::run_branch()`, which tells them apart by whether the slot is still pending.
template <class Owner, class W, std::size_t Index = 0>
class branch : public slot<awaited<W>> {
public:
  [[gnu::always_inline]] branch(std::in_place_t, W&& work)
      : work(detail::to_operation(std::forward<W>(work))) {}

  /// Returns true if the child completed inline.
  [[nodiscard, gnu::always_inline]] bool start(const context& owner) noexcept {
    return start_child(work, *this, owner);
  }
  /// The same, for a caller that has its worker at hand. That spares a task from looking it up.
  [[nodiscard, gnu::always_inline]] bool start(worker_core& worker, const context& owner) noexcept {
    if constexpr (is_plain_task<W>) {
      return start_child(work, *this, owner, &worker);
    } else {
      return start(owner);
    }
  }

  operation_for<W> work;

private:
  void run() noexcept override { owner().run_branch(*this); }
  [[nodiscard]] await_site site() const noexcept override { return {{}, owner().awaited_by()}; }

  [[nodiscard]] Owner& owner() const noexcept {
    context& own = *this->where;
    const bool is_grouped = (load_relaxed(own.flags) & context::is_branch_group) != 0;
    return static_cast<Owner&>(is_grouped ? *own.parent : own);
  }
};

/// What a join keeps of a successful `result`.
template <class R>
using success_value = stored<typename R::value_type>;

template <class R>
[[nodiscard]] decltype(auto) take_success(R& good) {
  if constexpr (std::is_void_v<typename R::value_type>) {
    return std::monostate();
  } else {
    return *std::move(good);
  }
}

/// Stores the error of `branch`, which holds a failed `result`, in `out`.
template <class T, class U>
void pass_on_error(slot<U>& branch, slot<T>& out) noexcept {
  out.set_from([&branch] { return T(forkline::failed_with(branch.value().error())); });
}

/// The destructor of a branch of W may be skipped if the branch has a value or was moved from.
template <class W>
concept leaves_nothing_behind =
    is_plain_task<W> && std::is_trivially_destructible_v<awaited_value<W>>;

/// A tuple of branches, one for each W. branch_at<I>() selects one.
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
