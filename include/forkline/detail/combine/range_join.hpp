// The operation behind when_all() and try_all() over a range. The protocol is in join.hpp.
//
// Here one entry in the deque stands for a subrange of the branches, and is the first branch of
// that subrange. Whoever takes an entry keeps pushing the upper half of its subrange until the rest
// is short. So a thief gets about half of the remaining work, and the number of entries in the
// deque grows only with the logarithm of the number of branches.
//
// A join with more than branch_group::max_size branches is wide, and runs them in groups. It has
// its own instance of the loop, so that a narrow join pays nothing for that.
#pragma once

#include <forkline/detail/combine/join.hpp>

#include <cstddef>
#include <memory>
#include <new>
#include <ranges>
#include <span>
#include <utility>

namespace forkline::detail {

/// `Collect` is a function that builds the T from a span of branches, all of which hold a value.
/// For try_all(), T is a `result`, and those values are successful `result`s.
template <class T, class Range, class Collect>
class [[nodiscard]] range_join final : public operation<range_join<T, Range, Collect>, T>,
                                       public join {
  using W = std::ranges::range_value_t<Range>;
  using plain_branch = branch<range_join, W>;

  struct child final : plain_branch {
    using plain_branch::plain_branch;
    child* end;  // While this branch is in a deque, the end of the subrange that it stands for.
  };

public:
  range_join(Range&& work, Collect collect) : work_(std::move(work)), collect_(collect) {}

  // Inlined in a coroutine, this makes clang spill registers on every entry to that coroutine, also
  // on those that fork nothing. g++ does best with it inlined.
#ifdef __clang__
  [[gnu::noinline]]
#else
  [[gnu::always_inline]]
#endif
  [[nodiscard]] bool
  begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    const std::size_t count = std::ranges::size(work_);
    // One comparison serves both cases, because a count of 0 wraps around.
    if (count - 1 >= branch_group::max_size) [[unlikely]] {
      return count == 0 ? begin_empty(worker, out) : begin_wide(worker, out, count);
    }
    try {
      allocate_branches(worker, count);
    } catch (...) {
      out.set_current_exception();
      return true;
    }
    open(worker, out, count);
    const std::size_t completed =
        run(worker, prepare(branches_.data(), ungrouped()), branches_.data() + count, ungrouped());
    if (completed != count) [[unlikely]] {
      return settle(completed);
    }
    finish(worker);
    return true;
  }

  /// The slow path: runs the subrange of a branch that was taken from a deque, or records the
  /// completion of a branch that had suspended.
  void run_branch(plain_branch& each) noexcept {
    worker_core& worker = this_worker();
    auto& first = static_cast<child&>(each);
    const bool has_completed = each.status() != completion_status::pending;
    if (has_completed) note<T>(each);
    std::size_t completed = 0;
    if (!is_wide()) {
      completed = has_completed ? 1 : run(worker, first, first.end, ungrouped());
    } else {
      completed = has_completed ? branch_group::settle(&group_of(first), 1)
                                : run_wide(worker, first, first.end);
    }
    if (settle(completed)) worker.next = out_;
  }

private:
  // run() takes one of these two, which says where the branches run and how they are counted.
  struct ungrouped {};
  struct grouped {
    branch_group* all;
    branch_group* current = nullptr;
    std::size_t in_current = 0;  // The branches that completed and are not yet subtracted from it.
    std::size_t in_closed = 0;   // The branches of the groups that this run has closed.
  };

  static constexpr bool is_over_aligned = alignof(child) > __STDCPP_DEFAULT_NEW_ALIGNMENT__;
  /// Whether each branch is constructed only when it is pushed or started. That saves a pass over
  /// the range, but is possible only if the construction cannot throw.
  static constexpr bool is_made_late = is_plain_task<W>;
  /// A subrange of this length or less is not halved. All but its first branch are pushed as one
  /// entry, which is cheaper.
  static constexpr std::ptrdiff_t longest_unhalved = 8;

  [[gnu::noinline]] bool begin_empty(worker_core& worker, slot<T>& out) noexcept {
    if (cancel_requested(*worker.current)) {
      out.set_cancelled();
    } else {
      out.set_from([this] { return collect_(branches_); });
    }
    return true;
  }

  [[gnu::noinline]] bool begin_wide(worker_core& worker, slot<T>& out, std::size_t count) noexcept {
    branch_group* groups = nullptr;
    try {
      groups = branch_group::make_all(worker, *this, out, count);
      allocate_branches(worker, count);
    } catch (...) {
      if (groups != nullptr) branch_group::free_all(worker, groups, count);
      out.set_current_exception();
      return true;
    }
    open(worker, out, count);
    child& first = prepare(branches_.data(), grouped{.all = groups});
    return settle(run_wide(worker, first, branches_.data() + count));
  }

  /// Like run(), but returns the number of branches in the groups that it has closed.
  [[gnu::noinline]] std::size_t run_wide(worker_core& worker, child& first, child* last) noexcept {
    grouped groups{.all = &group_of(first) - group_index(&first)};
    run(worker, first, last, groups);
    return groups.in_closed + branch_group::settle(groups.current, groups.in_current);
  }

  [[nodiscard]] bool is_wide() const noexcept { return branches_.size() > branch_group::max_size; }
  [[nodiscard]] std::size_t group_index(const child* place) const noexcept {
    return static_cast<std::size_t>(place - branches_.data()) / branch_group::max_size;
  }
  [[nodiscard]] static branch_group& group_of(child& prepared) noexcept {
    return static_cast<branch_group&>(*prepared.where);
  }

  [[gnu::always_inline]] void allocate_branches(worker_core& worker, std::size_t count) {
    branches_ = {is_over_aligned
                     ? std::allocator<child>().allocate(count)
                     : static_cast<child*>(worker.frames.allocate(count * sizeof(child))),
                 count};
    if constexpr (!is_made_late) {
      std::size_t made = 0;
      try {
        for (; made < count; ++made) make(&branches_[made]);
      } catch (...) {
        std::destroy_n(branches_.data(), made);
        free_branches(worker);
        throw;
      }
    }
  }

  [[gnu::always_inline]] void free_branches(worker_core& worker) noexcept {
    if constexpr (is_over_aligned) {
      std::allocator<child>().deallocate(branches_.data(), branches_.size());
    } else {
      worker.frames.free(branches_.data(), branches_.size_bytes());
    }
  }

  [[gnu::always_inline]] child& make(child* place) {
    W& work = std::ranges::data(work_)[place - branches_.data()];
    auto* made = ::new (static_cast<void*>(place)) child(std::in_place, std::move(work));
    made->where = this;
    return *made;
  }

  /// Returns the branch at `place`, and constructs it if that was put off. Call this exactly once
  /// for each branch, before its first use.
  [[gnu::always_inline]] child& prepare(child* place, ungrouped /*mode*/) noexcept {
    return is_made_late ? make(place) : *place;
  }
  [[gnu::always_inline]] child& prepare(child* place, const grouped& groups) noexcept {
    child& prepared = prepare(place, ungrouped());
    prepared.where = groups.all + group_index(place);
    return prepared;
  }

  [[gnu::always_inline]] void offer(worker_core& worker, child* first, child* end,
                                    const auto& mode) noexcept {
    child& leader = prepare(first, mode);
    leader.end = end;
    push_fork(worker, leader);
  }

  /// Returns true if the branch completed inline.
  [[gnu::always_inline]] bool start_branch(worker_core& worker, child& each,
                                           ungrouped /*mode*/) noexcept {
    return each.start(worker, *this);
  }
  [[gnu::always_inline]] bool start_branch(worker_core& worker, child& each,
                                           grouped& groups) noexcept {
    branch_group& group = group_of(each);
    if (&group != groups.current) {
      worker.current = &group;
      groups.in_closed += branch_group::settle(std::exchange(groups.current, &group),
                                               std::exchange(groups.in_current, 0));
    }
    if (!each.start(worker, group)) return false;
    ++groups.in_current;
    return true;
  }

  /// Runs the branches in [first, last) until one suspends or is stolen, or a checkpoint is due.
  /// Returns how many completed inline.
  [[gnu::always_inline]] std::size_t run(worker_core& worker, child& first, child* const last,
                                         auto&& mode) noexcept {
    child* each = &first;
    for (child* end = last;; end = each->end) {
      if (end != each + 1) {
        while (end - each > longest_unhalved) [[unlikely]] {
          child* middle = each + ((end - each) / 2);
          offer(worker, middle, std::exchange(end, middle), mode);
        }
        offer(worker, each + 1, end, mode);
        if (needs_checkpoint(worker)) [[unlikely]] {
          each->end = each + 1;
          push_fork(worker, *each);  // The worker's loop runs the checkpoint when it pops this.
          break;
        }
      }
      if (!start_branch(worker, *each, mode)) [[unlikely]]
        break;
      note<T>(*each);
      count_join(worker);
      if (++each == last || !worker.forks.retract()) break;
    }
    return static_cast<std::size_t>(each - &first);
  }

  /// Subtracts completed branches. If they were the last, it finishes the join and returns true. If
  /// `completed` is 0, *this may already be gone, so it is not touched.
  [[gnu::noinline]] bool settle(std::size_t completed) noexcept {
    if (completed == 0 || !arrive(completed)) return false;
    worker_core& worker = this_worker();
    if (is_wide()) branch_group::free_all(worker, &group_of(branches_.front()), branches_.size());
    finish(worker);
    return true;
  }

  [[gnu::always_inline]] void finish(worker_core& worker) noexcept {
    const bool is_unmarked = close(worker);
    const join_outcome outcome = is_unmarked ? join_outcome::values : close_marked();
    if (outcome == join_outcome::values) [[likely]] {
      static_cast<slot<T>*>(out_)->set_from([this] { return collect_(branches_); });
    } else if constexpr (is_result_v<T>) {
      if (outcome == join_outcome::error) {
        pass_on_error(static_cast<plain_branch&>(*first_error_), static_cast<slot<T>&>(*out_));
      }
    }
    if (!leaves_nothing_behind<W> || !is_unmarked) std::ranges::destroy(branches_);
    free_branches(worker);
  }

  Range work_;
  [[no_unique_address]] Collect collect_;
  std::span<child> branches_;
};

}  // namespace forkline::detail
