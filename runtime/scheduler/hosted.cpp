#include "runtime/scheduler/hosted.hpp"

#include <poll.h>

#include <chrono>
#include <utility>

namespace forkline::detail {

hosted_scheduler::hosted_scheduler(runtime_options settings, std::shared_ptr<io_service> service,
                                   scheduler_hooks callbacks)
    : scheduler(std::move(settings), std::move(service), std::move(callbacks),
                scheduler_kind::hosted),
      worker_(*workers().front()),
      driver_(dynamic_cast<hosted_driver&>(worker_.events.io)),
      descriptor_(driver_.open_to_host(alarm_.fd())),
      host_(std::this_thread::get_id()) {
  worker_.preemption.lowest_limit = worker_core::preemption_requested - 1;
  worker_.frames.open();
  park();
}

// Relaxed: only a thread's own store can make this true for it.
bool hosted_scheduler::is_hosted_by_this_thread() const noexcept {
  return host_.load(std::memory_order_relaxed) == std::this_thread::get_id();
}

bool hosted_scheduler::try_claim() noexcept {
  // Acquire: pairs with release(), so the worker's state passes from one thread to the next.
  if (is_claimed_.exchange(true, std::memory_order_acquire)) return false;
  host_.store(std::this_thread::get_id(), std::memory_order_relaxed);
  return true;
}

void hosted_scheduler::release() noexcept { is_claimed_.store(false, std::memory_order_release); }

bool hosted_scheduler::run_ready(duration limit) noexcept {
  driver_.end_host_wait();
  if (has_terminated_) return false;
  const void* const outer_owner = std::exchange(thread_owner(), static_cast<scheduler*>(this));
  worker_.take_thread();
  run_slices(limit);
  // This cache gives its thread a signal stack, which the host's thread must not be left with.
  worker_.stacks.reset();
  become_external_thread();
  is_finished() ? terminate() : park();
  thread_owner() = outer_owner;
  return !has_terminated_;
}

void hosted_scheduler::run_to_end() noexcept {
  pollfd watched{.fd = descriptor_, .events = POLLIN, .revents = 0};
  while (run_ready(std::chrono::nanoseconds::max())) ::poll(&watched, 1, -1);
}

void hosted_scheduler::run_slices(duration limit) noexcept {
  worker_.preemption.leaves_at_ns = (std::chrono::nanoseconds(steady_now_ns()) + limit).count();
  worker_.end_park(saw_work_);
  worker_.resume();
  worker_.stealing.end_search(worker_);
  while (worker_.run_next_slice() && watch_clock()) {
  }
  // A pause forgives the time that each queue is owed. Doing that at the end of every call would
  // let one busy queue starve the others.
  if (worker_.has_own_work() || !injector.empty()) {
    worker_.picking.next_batch(worker_, false);
  } else {
    worker_.picking.pause(worker_);
  }
}

void hosted_scheduler::park() noexcept {
  const std::int64_t now_ns = steady_now_ns();
  saw_work_ = worker_.begin_park(now_ns);
  // An alarm that has gone off gives no second edge, so a timer that is due counts as work.
  const std::int64_t deadline_ns = worker_.events.next_deadline_ns();
  const bool has_work = saw_work_ || worker_.has_own_work() || deadline_ns <= now_ns;
  if (!has_work) {
    worker_.trim_caches(now_ns);
    set_alarm(deadline_ns);
  }
  driver_.begin_host_wait(has_work);
}

void hosted_scheduler::set_alarm(std::int64_t deadline_ns) noexcept {
  if (std::exchange(alarm_ns_, deadline_ns) != deadline_ns) alarm_.set(deadline_ns);
}

void hosted_scheduler::terminate() noexcept {
  has_terminated_ = true;
  worker_.retire();
  set_alarm(INT64_MAX);
  tidy_up();
}

bool hosted_scheduler::watch_clock() noexcept {
  const std::int64_t now_ns = steady_now_ns();
  const bool has_time = now_ns < worker_.preemption.leaves_at_ns;
  if (!has_time || worker_.load.is_late(now_ns) || worker_.events.next_deadline_ns() <= now_ns) {
    store_relaxed(worker_.stack_limit, worker_core::preemption_requested);
  }
  return has_time;
}

bool hosted_scheduler::checkpoint(runnable& rest) noexcept {
  watch_clock();
  return scheduler::checkpoint(rest);
}

void hosted_scheduler::inline_poll() noexcept {
  worker_.joins_until_inline_poll = 1;
  watch_clock();
}

}  // namespace forkline::detail
