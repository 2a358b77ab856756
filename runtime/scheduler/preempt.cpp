#include <new>

#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

/// The rest of a preempted slice that had unstarted forks. They stay together, so that the tree is
/// still walked depth first. It also keeps the count of how long the newest fork has waited, which
/// the slices in between would otherwise reset every time.
class preemptor::preempted_slice final : public runnable, public frame_allocated {
public:
  preempted_slice(runnable& rest, worker& from) noexcept
      : rest_(rest), passed_over_(from.preemption.passed_over_), budget_(from.budget) {
    where = rest.where;
    while (runnable* fork = from.forks.pop()) {
      fork->next_runnable = std::exchange(oldest_fork_, fork);
    }
  }

  void run() noexcept override {
    worker& here = worker::here();
    while (oldest_fork_ != nullptr) {
      push_fork(here, *std::exchange(oldest_fork_, oldest_fork_->next_runnable));
    }
    here.preemption.passed_over_ = passed_over_;
    here.budget = budget_;
    here.next = &rest_;
    delete this;
  }

private:
  runnable& rest_;
  runnable* oldest_fork_ = nullptr;
  waiting_fork passed_over_;
  std::uint32_t budget_;
};

bool preemptor::checkpoint(worker& self, runnable& rest) noexcept {
  if (self.is_preemption_requested()) {
    const bool has_spent_budget = self.budget == 0;
    if (has_spent_budget) self.budget = tuning::budget_per_slice;
    // A slice survives its first request. Otherwise an unlucky tick would put a task that was only
    // just woken behind every preempted computation.
    const bool has_had_its_share =
        std::exchange(slice_at_checkpoint_, self.slice()) == self.slice() || has_spent_budget;
    self.poll();
    rest.where = self.current;
    if (has_spent_budget && is_holding_up_a_fork(self)) {
      self.push_preempted(rest);  // Without its forks, so the worker's loop starts them next.
      return true;
    }
    if (has_had_its_share && (self.queues.size() != 0 || !self.runtime().injector.empty())) {
      try {
        self.push_preempted(self.forks.empty() ? rest : *new preempted_slice(rest, self));
        return true;
      } catch (const std::bad_alloc&) {
        // The slice goes on until the next request.
      }
    }
  }
  if (stack_pointer() >= nesting_limit) return false;
  self.next = &rest;  // Every caller returns, and run_chain() continues with an empty stack.
  return true;
}

/// Whether the newest fork has waited too long behind a branch whose waits all complete at once.
bool preemptor::is_holding_up_a_fork(worker& self) noexcept {
  runnable* newest = self.forks.pop();
  if (newest == nullptr) return false;
  // Frames are reused, so the same address does not prove that it is the same fork.
  const bool is_new = newest->where->mark(context::was_passed_over);
  const bool has_moved = std::exchange(passed_over_.fork, newest) != newest;
  passed_over_.budgets = is_new || has_moved ? 1 : passed_over_.budgets + 1;
  push_fork(self, *newest);
  return passed_over_.budgets >= tuning::budgets_before_next_fork;
}

void preemptor::inline_poll(worker& self) noexcept {
  const std::int64_t now_ns = steady_now_ns();
  self.joins_until_inline_poll = pace_.next_stride(now_ns);
  // Do not preempt a task that has only just started, or that had to wait long to run: it would
  // make no progress. The monitor's next tick still preempts it.
  if (self.slice() != slice_at_checkpoint_ || self.slice() == overdue_slice_) return;
  store_relaxed(self.load.last_inline_poll_ns, now_ns);
  if (now_ns - polled_ns >= tuning::inline_poll_period_ns / 2) {
    const spin_guard guard(self.events.lock);
    polled_ns = now_ns;
    self.events.poll(now_ns);
  }
  if (self.has_urgent_work()) store_relaxed(self.stack_limit, worker_core::preemption_requested);
}

}  // namespace forkline::detail
