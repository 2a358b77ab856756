#include <new>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

using tuning::horizon_ns;
using tuning::tick_ns;

constexpr std::int64_t turn_length_ns = tick_ns / 2;

}  // namespace

/// The rest of a preempted slice. Its unstarted forks stay with it, so that the tree is still
/// walked depth first.
class preemptor::preempted_slice final : public turn_wait, public frame_allocated {
public:
  preempted_slice(runnable& rest, worker& from, bool with_forks) noexcept
      : rest_(rest), history_(from.preemption.running_) {
    where = rest.where;
    out_ = nullptr;
    while (runnable* fork = with_forks ? from.forks.pop() : nullptr) {
      fork->next_runnable = std::exchange(oldest_fork_, fork);
    }
  }

  /// *this may be gone when it returns.
  void queue(worker& here) noexcept {
    here.picking.stop_keeping_lone_task();
    lane& queues = here.picking.current_lane();
    turn_queue& turns = history_.kind == queue_kind::sunk ? queues.sunk : queues.begun;
    const if_cancelled policy = history_.was_cancelled ? if_cancelled::wait : if_cancelled::end;
    const bool is_pinned = where->nearest_scope->place.pinned_to != 0;
    const bool is_only_paused = here.preemption.must_pause(here) && !history_.waits_its_turn();
    if (is_pinned || is_only_paused || !wait_in(turns, history_.is_at_front, policy)) {
      here.push(*this);
    }
    if (here.shareable_count() > 1) here.offer();
  }

private:
  void run() noexcept override {
    worker& here = worker::here();
    end_wait();
    if (must_sit_out(here)) return queue(here);
    while (oldest_fork_ != nullptr) {
      push_fork(here, *std::exchange(oldest_fork_, oldest_fork_->next_runnable));
    }
    preemptor& owner = here.preemption;
    owner.running_ = history_;
    owner.running_.is_at_front = true;
    owner.reviewed_slice_ = here.slice();
    owner.reviewed_ns_ = steady_now_ns();
    here.budget = history_.budget;
    here.next = &rest_;
    delete this;
  }

  /// A task that overruns its turns, because it seldom awaits, pays by missing as many.
  [[nodiscard]] bool must_sit_out(worker& here) noexcept {
    if (history_.owed_ns < turn_length_ns) return false;
    if (here.picking.current_lane().sunk.size() == 0 || cancel_requested(*where)) {
      history_.owed_ns = 0;
      return false;
    }
    history_.owed_ns -= turn_length_ns;
    return true;
  }

  runnable& rest_;
  runnable* oldest_fork_ = nullptr;
  history history_;
};

bool preemptor::checkpoint(worker& self, runnable& rest) noexcept {
  if (self.is_preemption_requested()) {
    const bool has_spent_budget = self.budget == 0;
    if (has_spent_budget) self.budget = tuning::budget_per_slice;
    const bool must_give_way = review(self, steady_now_ns(), has_spent_budget);
    rest.where = self.current;
    if (has_spent_budget && is_holding_up_a_fork(self)) {
      running_.is_at_front = false;
      // It goes without its forks, so the worker's loop starts them next, as part of this slice.
      if (give_way(self, rest, false)) return true;
    }
    if (must_give_way && !has_been_held_up(rest) && give_way(self, rest, true)) {
      self.picking.note_preemption(self);
      return true;
    }
  }
  if (stack_pointer() >= nesting_limit) return false;
  self.next = &rest;  // Every caller returns, and run_chain() continues with an empty stack.
  return true;
}

void preemptor::inline_poll(worker& self) noexcept {
  const std::int64_t now_ns = steady_now_ns();
  self.joins_until_inline_poll = pace_.next_stride(now_ns);
  if (self.is_preemption_requested()) return;  // The next await polls.
  if (review(self, now_ns, false)) {
    store_relaxed(self.stack_limit, worker_core::preemption_requested);
  }
}

std::uintptr_t preemptor::exchange_nesting_limit(worker& self, std::uintptr_t limit) noexcept {
  std::uintptr_t before = limit_without_request();
  std::swap(nesting_limit, limit);
  self.stack_limit.compare_exchange_strong(before, limit_without_request(),
                                           std::memory_order_relaxed);
  return limit;
}

/// Returns false if there is no memory for that. The slice then goes on until the next request.
bool preemptor::give_way(worker& self, runnable& rest, bool with_forks) noexcept {
  try {
    (new preempted_slice(rest, self, with_forks))->queue(self);
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

bool preemptor::review(worker& self, std::int64_t now_ns, bool has_spent_budget) noexcept {
  age(self, now_ns, has_spent_budget);
  picker& picking = self.picking;
  const lane& queues = picking.current_lane();
  picking.close_batch_in_slice(self, now_ns, running_.kind.value_or(queues.shares.last_picked));
  // The poll may have caused a cancellation.
  const bool was_cancelled = std::exchange(running_.was_cancelled, cancel_requested(*self.current));
  if (!was_cancelled) running_.cancelled_at_ns = running_.used_ns;

  bool must_give_way = must_pause(self) || picking.prefers_another_lane(self);
  if (running_.waits_its_turn()) {
    must_give_way = has_lost_its_turn(self) || must_give_way || picking.prefers_another_queue(self);
  }
  if (!must_give_way && self.movable_count() != 0) {
    // Whatever is queued now has to wait for this slice, so another worker had better take it.
    self.load.sample_wait(running_.used_ns);
    self.offer_if_spare();
  }
  return must_give_way;
}

bool preemptor::must_pause(const worker& self) const noexcept {
  return self.events.has_postponed_cancels() || reviewed_ns_ >= leaves_at_ns;
}

/// Whether another task of its own queue, or of its strand, goes next.
bool preemptor::has_lost_its_turn(worker& self) noexcept {
  const bool holds_up_strand = self.is_holding_up_its_strand();
  const bool takes_turns = running_.kind != queue_kind::begun || holds_up_strand;
  if (takes_turns && running_.turn_ns >= turn_length_ns) end_turn();
  if (running_.is_at_front) return false;
  if (holds_up_strand || self.picking.current_lane().sizes().of(*running_.kind) != 0) return true;
  running_.is_at_front = true;
  running_.owed_ns = 0;
  return false;
}

void preemptor::end_turn() noexcept {
  // One overrun alone is not held against the task, because the worker may have lost its processor.
  const std::int64_t overrun_ns =
      std::min(std::exchange(running_.turn_ns, 0) - turn_length_ns, 2 * horizon_ns);
  const std::int64_t before_ns = std::exchange(running_.overrun_ns, overrun_ns);
  if (running_.kind == queue_kind::sunk) running_.owed_ns += std::min(overrun_ns, before_ns);
  running_.is_at_front = false;
}

/// Brings `running_` up to date.
void preemptor::age(worker& self, std::int64_t now_ns, bool has_spent_budget) noexcept {
  // A slice survives its first review. Otherwise a worker that lost its processor for a moment
  // would preempt a task that has only just started.
  const bool is_first = std::exchange(reviewed_slice_, self.slice()) != self.slice();
  if (is_first) {
    running_ = {};
    reviewed_ns_ = self.picking.batch_opened_ns();
  }
  const std::int64_t elapsed_ns = now_ns - std::exchange(reviewed_ns_, now_ns);
  running_.used_ns += elapsed_ns;
  running_.turn_ns += elapsed_ns;

  const bool has_waited =
      std::exchange(running_.budget, self.budget) != self.budget || has_spent_budget;
  if (!running_.kind && !has_spent_budget && (is_first || running_.used_ns < tick_ns)) return;
  // A task whose waits keep completing at once is not one piece of work that will soon be finished.
  const bool sinks = running_.used_ns >= horizon_ns / 2 || running_.kind == queue_kind::sunk ||
                     (running_.kind && has_waited);
  queue_kind kind = sinks ? queue_kind::sunk : queue_kind::begun;
  if (self.current->nearest_scope->place.pinned_to != 0) kind = queue_kind::pinned;
  if (std::exchange(running_.kind, kind) != kind) {
    running_.is_at_front = false;
    running_.turn_ns = 0;
  }
}

/// Whether the newest fork has waited too long behind a branch whose waits all complete at once.
bool preemptor::is_holding_up_a_fork(worker& self) noexcept {
  runnable* newest = self.forks.pop();
  if (newest == nullptr) return false;
  // Frames are reused, so the same address does not prove that it is the same fork.
  const bool is_new = newest->where->mark(context::was_passed_over);
  const bool has_moved = std::exchange(running_.waiting_fork, newest) != newest;
  running_.budgets_waited = is_new || has_moved ? 1 : running_.budgets_waited + 1;
  push_fork(self, *newest);
  return running_.budgets_waited >= tuning::budgets_before_next_fork;
}

/// Whether `rest` is the start of that fork. If it were preempted there, it would be queued behind
/// the branch that has just made way for it.
bool preemptor::has_been_held_up(const runnable& rest) const noexcept {
  return &rest == running_.waiting_fork && rest.where->has(context::was_passed_over);
}

}  // namespace forkline::detail
