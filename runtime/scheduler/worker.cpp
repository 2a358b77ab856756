// A worker's life, queueing jobs, and interrupting a long turn. Choosing a job is in find_job.cpp.
#include "runtime/scheduler/worker.hpp"

#include <forkline/detail/cancel/context.hpp>

#include <limits>
#include <new>
#include <utility>

#include "runtime/scheduler/scheduler.hpp"
#include "runtime/scheduler/turn.hpp"

namespace forkline::detail {
namespace {

/// Nested awaits may use this much stack; the rest of the thread's is for the task at the top.
constexpr std::uintptr_t nesting_bytes = 256 * 1024;
/// Budgets in a row that a branch may spend before its sibling starts. With fewer, a tree whose
/// leaves each wait a little would no longer be walked depth first.
constexpr std::uint32_t budgets_before_next_fork = 4;
constexpr std::int64_t first_deque_capacity = 256;
/// The oldest forks are the largest, so thieves rarely get past this many.
constexpr std::int64_t exposed_forks = 4;
/// Behind this many, a spawn need wake nobody: no worker parks while they wait, and each thief that
/// takes one wakes the next.
constexpr std::size_t announced_spawns = 16;

constinit worker_core outsider;
thread_local constinit worker* served = nullptr;

}  // namespace

/// An interrupted turn. Its forks stay together, so that the tree is still walked depth first. It
/// keeps count of how long the newest has waited, which other turns would else start over for ever.
class worker::paused_turn final : public runnable, public frame_allocated {
public:
  paused_turn(runnable& rest, worker& from) noexcept
      : rest_(rest), passed_over_(from.passed_over_), budget_(from.budget) {
    where = rest.where;
    while (runnable* fork = from.forks.pop())
      fork->next_runnable = std::exchange(oldest_fork_, fork);
  }

  void run() noexcept override {
    worker& here = worker::here();
    while (oldest_fork_ != nullptr) {
      detail::push_fork(here, *std::exchange(oldest_fork_, oldest_fork_->next_runnable));
    }
    here.passed_over_ = passed_over_;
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

extern "C" {
// Inline assembly reads it, which a link-time optimiser cannot see.
[[gnu::used]] constinit thread_local worker_core* forkline_this_worker = &outsider;
}

void become_outsider() noexcept { forkline_this_worker = &outsider; }

worker::worker(scheduler& pool, std::size_t index, bool has_heavy_fence)
    : index_(index),
      driver_(pool.io()->driver_of(index)),
      tasks_(pool.tasks().of_worker(index)),
      takes_spawned_oldest_first_(pool.options().local_order == queue_order::fifo),
      has_heavy_fence_(has_heavy_fence),
      random_(static_cast<std::uint32_t>(index + 1) * 0x9E3779B9U),
      last_poll_ns_(steady_now_ns()) {
  owner = &pool;
  current = &tasks_;
  stats_.busy.start(last_poll_ns());
  sharing_.restart(last_poll_ns());
  forks.open(first_deque_capacity,
             has_heavy_fence ? exposed_forks : work_deque<runnable>::expose_all);
  try {
    spawned_.open(first_deque_capacity, work_deque<runnable>::expose_all);
  } catch (...) {
    forks.close();
    throw;
  }
}

worker::~worker() {
  forks.close();
  spawned_.close();
}

void worker::run() noexcept {
  forkline_this_worker = this;
  nesting_limit_ = stack_pointer() - nesting_bytes;
  frames.open();
  owner->run_hook(owner->options().on_thread_start, index_);
  if (sequencer* order = owner->order()) {
    order->run_jobs();
  } else {
    take_turns();
  }
  owner->run_hook(owner->options().on_thread_stop, index_);
  is_parked_.store(true, std::memory_order_relaxed);
  stats_.busy.stop(steady_now_ns());
  {
    const spin_guard guard(service_);
    driver_.drain();
  }
  frames.close();
  become_outsider();
}

[[gnu::noinline]] void worker::run_leftover_forks() noexcept {
  while (runnable* fork = forks.pop()) {
    current = fork->where;
    if (!needs_checkpoint(*this) || !checkpoint(*fork)) run_chain(*fork);
  }
}

bool worker::checkpoint(runnable& rest) noexcept {
  if (stack_limit.load(std::memory_order_relaxed) == preemption_requested) {
    const bool has_spent_budget = budget == 0;
    if (has_spent_budget) budget = budget_per_turn;
    // A task that was just woken must not go behind every paused computation by an unlucky tick.
    const bool has_had_its_share =
        std::exchange(turn_at_checkpoint_, turn()) == turn() || has_spent_budget;
    poll();
    if (has_spent_budget && is_holding_up_a_fork()) {
      rest.where = current;
      push_preempted(rest);  // As yield() does: the worker's loop goes on with the forks.
      return true;
    }
    const bool is_wanted = backlog() != 0 || !owner->injector().empty();
    if (has_had_its_share && is_wanted && pause(rest)) return true;
  }
  if (stack_pointer() >= nesting_limit_) return false;
  next = &rest;  // Every caller returns, and run_chain() goes on with an empty stack.
  return true;
}

bool worker::is_holding_up_a_fork() noexcept {
  runnable* newest = forks.pop();
  if (newest == nullptr) return false;
  // Frames are reused, so an address alone does not tell that it is the same fork.
  const bool is_new = newest->where->mark(context::was_passed_over);
  const bool has_moved = std::exchange(passed_over_.fork, newest) != newest;
  passed_over_.budgets = is_new || has_moved ? 1 : passed_over_.budgets + 1;
  detail::push_fork(*this, *newest);
  return passed_over_.budgets >= budgets_before_next_fork;
}

void worker::inline_poll() noexcept {
  const std::int64_t now_ns = steady_now_ns();
  joins_until_inline_poll = glances_.next_stride(now_ns);
  // A young turn, and one that was starving, may go on until the monitor's request.
  if (turn() != turn_at_checkpoint_ || turn() == overdue_turn_) return;
  last_glance_ns_.store(now_ns, std::memory_order_relaxed);
  if (now_ns - served_ns_ >= glance_pace::period_ns / 2) {
    const spin_guard guard(service_);
    serve_locked(now_ns);
  }
  if (has_urgent_work()) stack_limit.store(preemption_requested, std::memory_order_relaxed);
}

bool worker::has_urgent_work() const noexcept {
  return !woken_.empty() || !owner->injector().empty();
}

bool worker::pause(runnable& rest) noexcept {
  rest.where = current;
  try {
    push_preempted(forks.empty() ? rest : *new paused_turn(rest, *this));
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

void worker::push_fork(runnable& fork) noexcept {
  // With no memory to grow, the oldest fork goes to a queue that needs none, as if it was stolen.
  while (!forks.push(&fork)) {
    if (runnable* oldest = forks.steal()) woken_.push(*oldest);
  }
  expects_forks_ = true;
  owner->signal_work();
}

void worker::push_spawned(runnable& fresh) noexcept {
  if (!spawned_.push(&fresh)) woken_.push(fresh);
  if (spawned_.size() <= announced_spawns) signal_if_spare();
}

void worker::push_preempted(runnable& rest) noexcept {
  paused_.push(rest);
  signal_if_spare();
}

void worker::signal_work() noexcept { owner->signal_work(); }

void worker::poll() noexcept {
  const spin_guard guard(service_);
  const std::int64_t now_ns = steady_now_ns();
  time_turns(now_ns);
  poll_locked(now_ns);
}

void worker::poll_locked(std::int64_t now_ns) noexcept {
  stack_limit.store(nesting_limit_, std::memory_order_relaxed);
  last_poll_ns_.store(now_ns, std::memory_order_relaxed);
  serve_locked(now_ns);
}

void worker::serve_locked(std::int64_t now_ns) noexcept {
  served_ns_ = now_ns;
  // The driver first: what it has ready as a timeout here falls due is delivered.
  timers_.next_deadline_ns() <= now_ns ? driver_.catch_up() : driver_.poll();
  timers_.fire_due(now_ns);
}

void worker::time_turns(std::int64_t now_ns) noexcept {
  sharing_.sample(now_ns, turn());
  is_saturated_.store(sharing_.is_saturated(now_ns), std::memory_order_relaxed);
  batch_to_share_.store(sharing_.batch(), std::memory_order_relaxed);
  if (has_heavy_fence_) {
    woken_.set_reserved(reserving_.is_wise(now_ns, sharing_.turn_ns(), woken_.is_reserved()));
  }
}

void worker::serve_in_its_stead() noexcept {
  if (!service_.try_lock()) return;
  served = this;
  const std::int64_t now_ns = steady_now_ns();  // First, for the reason in serve_locked().
  driver_.catch_up();
  timers_.fire_due(now_ns);
  served = nullptr;
  service_.unlock();
}

worker* worker::being_served() noexcept { return served; }

void worker::hand_over_to(worker& other, bool with_forks) noexcept {
  if (!other.service_.try_lock()) return;  // With the lock it cannot park on what it is given.
  hand_over(owner->injector(), other.paused_, with_forks);
  other.service_.unlock();
}

void worker::hand_over(run_queue& urgent, run_queue& behind, bool with_forks) noexcept {
  constexpr std::size_t all = std::numeric_limits<std::size_t>::max();
  // A task that spawns without end must not keep the monitor here.
  constexpr std::size_t most_steals = 1024;
  const auto empty_out = [](work_deque<runnable>& deque, run_queue& into) {
    for (std::size_t count = 0; count < most_steals; ++count) {
      runnable* oldest = deque.steal();
      if (oldest == nullptr) return;
      into.push(*oldest);
    }
  };
  woken_.end_reservation();
  urgent.push(woken_.take(all));
  empty_out(spawned_, urgent);
  behind.push(paused_.take(all));
  if (with_forks) empty_out(forks, behind);
}

}  // namespace forkline::detail
