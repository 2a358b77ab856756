// The worker's loop, and the picks that it makes. What happens between batches is in batch.cpp.
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {

[[gnu::always_inline]] inline runnable* picker::take_spawned() noexcept {
  work_deque<runnable>& spawned = lane_->spawned;
  if (spawned.empty()) {
    spawned_picks_ = 0;
    return nullptr;
  }
  // Now and then the oldest goes first, so that newer ones cannot starve it, however long they are.
  // A lone task is also the oldest, and is cheaper to take from that end.
  if (spawned_picks_++ == 0) took_oldest_ns_ = opened_ns_;
  const bool is_overdue =
      spawned_picks_ > tuning::patience_picks && opened_ns_ - took_oldest_ns_ >= tuning::horizon_ns;
  if (is_overdue) took_oldest_ns_ = opened_ns_;
  const bool takes_oldest = takes_spawned_oldest_first_ || is_overdue ||
                            spawned_picks_ % tuning::picks_per_poll == 0 || spawned.size() == 1;
  return takes_oldest ? spawned.pop_oldest() : spawned.pop();
}

[[gnu::always_inline]] inline runnable* picker::take(worker& self, queue_kind kind) noexcept {
  runnable* found = nullptr;
  switch (kind) {
    case queue_kind::woken:
      found = lane_->woken.pop();
      break;
    case queue_kind::external:
      if (lane_ == &self.lanes.plain) found = self.runtime().injector.pop();
      break;
    case queue_kind::spawned:
      found = take_spawned();
      break;
    case queue_kind::pinned:
      found = lane_->pinned.pop();
      break;
    case queue_kind::begun:
      found = lane_->begun.pop();
      break;
    case queue_kind::sunk:
      found = lane_->sunk.pop();
      break;
    case queue_kind::yielded:
      found = lane_->yielded.pop();
      has_queued_ = false;
      break;
  }
  if (found != nullptr) left_ns_ -= lane_->shares.count_pick(kind);
  return found;
}

[[gnu::noinline]] runnable* picker::take_favoured(worker& self) noexcept {
  std::optional<queue_kind>& favoured = lane_->shares.favoured;
  runnable* const found = favoured ? take(self, *favoured) : nullptr;
  if (found == nullptr) favoured.reset();
  return found;
}

[[gnu::always_inline]] inline runnable* picker::take_fresh(worker& self) noexcept {
  if (lane_->shares.favoured) [[unlikely]] {
    if (runnable* found = take_favoured(self)) return found;
  }
  if (runnable* found = take(self, queue_kind::woken)) return found;
  if (runnable* found = take(self, queue_kind::external)) return found;
  if (runnable* found = take(self, queue_kind::spawned)) return found;
  return take(self, queue_kind::pinned);
}

[[gnu::always_inline]] inline runnable* picker::pick(worker& self) noexcept {
  if (left_ns_ <= 0 || self.is_preemption_requested()) [[unlikely]] {
    next_batch(self, false);
  }
  if (!lane_->shares.favoured) [[likely]] {
    if (runnable* found = take(self, queue_kind::woken)) return found;
  }
  // No other woken task is left to join the calls that wait for a batch.
  if (self.events.io.has_deferred_calls() && lane_->woken.empty()) [[unlikely]] {
    flush_io(self, steady_now_ns());
  }
  // A timer that falls due within this batch must not find a long slice ahead of it.
  if (self.events.next_deadline_ns() < opened_ns_ + tuning::batch_ns && lane_->woken.empty())
      [[unlikely]] {
    next_batch(self, false);
  }
  runnable* const found = take_fresh(self);
  return found != nullptr ? found : pick_slowly(self);
}

/// The lane has no fresh work. Before the worker resumes a computation or steals, it polls.
[[gnu::noinline]] runnable* picker::pick_slowly(worker& self) noexcept {
  self.stealing.balance_again(self);
  // If there is nothing to resume or steal, the worker will park, and that polls anyway.
  bool must_poll = self.stealing.will_spin() || self.runtime().has_work_to_spare();
  while (std::exchange(must_poll, false) || self.has_own_work()) {
    // Only the end of a batch changes the lane, or collects mail.
    if (self.lanes.has_groups() || !self.mailbox.empty()) {
      next_batch(self, true);
    } else {
      poll(self, steady_now_ns());
    }
    if (runnable* found = take_fresh(self)) return found;
    if (runnable* found = take(self, queue_kind::begun)) return found;
    if (runnable* found = take(self, queue_kind::sunk)) return found;
    if (runnable* found = take(self, queue_kind::yielded)) return found;
  }
  return nullptr;
}

void worker::run_slices() noexcept {
  while (true) {
    runnable* found = picking.pick(*this);
    if (found == nullptr || stealing.is_searching) found = steal_or_park(found);
    if (found == nullptr) return;
    run_slice(*found);
  }
}

bool worker::run_next_slice() noexcept {
  runnable* const found = picking.pick(*this);
  if (found != nullptr) run_slice(*found);
  return found != nullptr;
}

runnable* worker::steal_or_park(runnable* found) noexcept {
  while (found == nullptr) {
    picking.pause(*this);
    const auto [stolen, kind] = stealing.search(*this);
    found = stolen;
    if (found != nullptr) {
      const std::int64_t now_ns = steady_now_ns();
      load.skip_to(now_ns);
      picking.resume(now_ns, kind);
    } else if (runtime().is_finished()) {
      return nullptr;
    } else {
      park();
      found = picking.pick(*this);
    }
  }
  stealing.end_search(*this);
  return found;
}

}  // namespace forkline::detail
