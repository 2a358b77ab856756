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

  struct run_of final : plain_branch {
    using plain_branch::plain_branch;
    run_of* end;  // Of the run that this one leads, while it is in a deque.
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
    const std::size_t ended = run(worker, prepare(branches_.data()), branches_.data() + count);
    if (ended != count) [[unlikely]] {
      return settle(ended);
    }
    finish(worker);
    return true;
  }

  void run_branch(plain_branch& each) noexcept {
    worker_core& worker = this_worker();
    auto& first = static_cast<run_of&>(each);
    const bool has_ended = each.status() != completion_status::pending;
    if (has_ended) note(each);
    if (settle(has_ended ? 1 : run(worker, first, first.end))) worker.next = out_;
  }

private:
  static constexpr bool is_over_aligned = alignof(run_of) > __STDCPP_DEFAULT_NEW_ALIGNMENT__;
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
                     ? std::allocator<run_of>().allocate(count)
                     : static_cast<run_of*>(worker.frames.allocate(count * sizeof(run_of))),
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
      std::allocator<run_of>().deallocate(branches_.data(), branches_.size());
    } else {
      worker.frames.free(branches_.data(), branches_.size_bytes());
    }
  }

  [[gnu::always_inline]] run_of& make(run_of* place) {
    W& work = std::ranges::data(work_)[place - branches_.data()];
    auto* made = ::new (static_cast<void*>(place)) run_of(std::in_place, std::move(work));
    made->where = this;
    return *made;
  }

  /// Once for each branch, before its first use.
  [[gnu::always_inline]] run_of& prepare(run_of* place) noexcept {
    return is_made_late ? make(place) : *place;
  }

  [[gnu::always_inline]] void offer(worker_core& worker, run_of* first, run_of* end) noexcept {
    run_of& leader = prepare(first);
    leader.end = end;
    push_fork(worker, leader);
  }

  /// Runs the branches from `first` up to `last` while they end on this stack, and counts those.
  [[gnu::always_inline]] std::size_t run(worker_core& worker, run_of& first,
                                         run_of* const last) noexcept {
    run_of* each = &first;
    for (run_of* end = last;; end = each->end) {
      if (end != each + 1) {
        while (end - each > longest_unhalved) [[unlikely]] {
          run_of* middle = each + ((end - each) / 2);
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

  void note(plain_branch& ended) noexcept {
    if (!ended.has_value()) [[unlikely]] {
      note_failure(ended);
    }
  }

  /// With none ended, *this may be gone already.
  [[gnu::noinline]] bool settle(std::size_t ended) noexcept {
    if (ended == 0 || !arrive(ended)) return false;
    finish(this_worker());
    return true;
  }

  [[gnu::always_inline]] void finish(worker_core& worker) noexcept {
    const bool went_well = close(worker);
    if (went_well || close_marked() == verdict::values) [[likely]] {
      static_cast<slot<T>*>(out_)->set_from([this] { return collect_(branches_); });
    }
    if (!leaves_nothing_behind<W> || !went_well) std::ranges::destroy(branches_);
    free_branches(worker);
  }

  Range work_;
  [[no_unique_address]] Collect collect_;
  std::span<run_of> branches_;
};

}  // namespace forkline::detail
