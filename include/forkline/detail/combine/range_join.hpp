// The operation behind when_all() over a range. The protocol is in join.hpp.
//
// A fork here stands for a run of branches, which whoever takes it halves again until it is short.
// So a thief gets about half of the work, and the deque holds a logarithm of it.
#pragma once

#include <forkline/detail/combine/join.hpp>

#include <cstddef>
#include <memory>
#include <new>
#include <ranges>
#include <span>
#include <utility>

namespace forkline::detail {

/// `collect(branches)` makes the T from a span of branches that all hold a value.
template <class T, class Range, class Collect>
class [[nodiscard]] range_join final : public operation<range_join<T, Range, Collect>, T>,
                                       public join {
  using W = std::ranges::range_value_t<Range>;
  using plain_branch = branch<range_join, W>;

  struct child final : plain_branch {
    using plain_branch::plain_branch;
    child* end;  // Of the run that this one leads, while it is in a deque.
  };

public:
  range_join(Range&& work, Collect collect) : work_(std::move(work)), collect_(collect) {}

  [[nodiscard, gnu::always_inline]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    const std::size_t count = std::ranges::size(work_);
    if (count == 0) [[unlikely]] {
      return begin_empty(worker, out);
    }
    try {
      allocate_branches(worker, count);
    } catch (...) {
      out.set_current_exception();
      return true;
    }
    open(worker, out, count);
    const std::size_t completed = run(worker, prepare(branches_.data()), branches_.data() + count);
    if (completed != count) [[unlikely]] {
      return settle(completed);
    }
    finish(worker);
    return true;
  }

  void run_branch(plain_branch& each) noexcept {
    worker_core& worker = this_worker();
    auto& first = static_cast<child&>(each);
    const bool has_completed = each.status() != completion_status::pending;
    if (has_completed) note(each);
    if (settle(has_completed ? 1 : run(worker, first, first.end))) worker.next = out_;
  }

private:
  static constexpr bool is_over_aligned = alignof(child) > __STDCPP_DEFAULT_NEW_ALIGNMENT__;
  /// Whether a branch can be made as late as it is offered or started, which saves a pass.
  static constexpr bool is_made_late = is_plain_task<W>;
  /// A run this short is offered whole but for its first branch, which is cheaper than halving.
  static constexpr std::ptrdiff_t longest_unhalved = 8;

  [[gnu::noinline]] bool begin_empty(worker_core& worker, slot<T>& out) noexcept {
    if (cancel_requested(*worker.current)) {
      out.set_cancelled();
    } else {
      out.set_from([this] { return collect_(branches_); });
    }
    return true;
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

  /// Once for each branch, before its first use.
  [[gnu::always_inline]] child& prepare(child* place) noexcept {
    return is_made_late ? make(place) : *place;
  }

  [[gnu::always_inline]] void offer(worker_core& worker, child* first, child* end) noexcept {
    child& leader = prepare(first);
    leader.end = end;
    push_fork(worker, leader);
  }

  /// Runs the branches from `first` up to `last` while they end on this stack, and counts those.
  [[gnu::always_inline]] std::size_t run(worker_core& worker, child& first,
                                         child* const last) noexcept {
    child* each = &first;
    for (child* end = last;; end = each->end) {
      if (end != each + 1) {
        while (end - each > longest_unhalved) [[unlikely]] {
          child* middle = each + ((end - each) / 2);
          offer(worker, middle, std::exchange(end, middle));
        }
        offer(worker, each + 1, end);
        if (needs_checkpoint(worker)) [[unlikely]] {
          each->end = each + 1;
          push_fork(worker, *each);  // The worker's loop makes the checkpoint, as it takes this.
          break;
        }
      }
      if (!each->start(*this)) [[unlikely]]
        break;
      note(*each);
      count_join(worker);
      if (++each == last || !worker.forks.retract()) break;
    }
    return static_cast<std::size_t>(each - &first);
  }

  void note(plain_branch& completed) noexcept {
    if (!completed.has_value()) [[unlikely]] {
      note_failure(completed);
    }
  }

  /// With none ended, *this may be gone already.
  [[gnu::noinline]] bool settle(std::size_t completed) noexcept {
    if (completed == 0 || !arrive(completed)) return false;
    finish(this_worker());
    return true;
  }

  [[gnu::always_inline]] void finish(worker_core& worker) noexcept {
    const bool is_unmarked = close(worker);
    if (is_unmarked || close_marked() == join_outcome::values) [[likely]] {
      static_cast<slot<T>*>(out_)->set_from([this] { return collect_(branches_); });
    }
    if (!leaves_nothing_behind<W> || !is_unmarked) std::ranges::destroy(branches_);
    free_branches(worker);
  }

  Range work_;
  [[no_unique_address]] Collect collect_;
  std::span<child> branches_;
};

}  // namespace forkline::detail
