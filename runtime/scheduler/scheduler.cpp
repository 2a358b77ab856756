#include "runtime/scheduler/scheduler.hpp"

#include <sys/prctl.h>

#include <algorithm>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>

#include <forkline/runtime.hpp>

#include "runtime/base/topology.hpp"

namespace forkline::detail {
namespace {

/// By default the kernel may end this thread's sleeps 50 µs late.
void sleep_precisely() noexcept { prctl(PR_SET_TIMERSLACK, 1UL); }

void pin_worker(unsigned cpu, const error_sink& sink) noexcept {
  if (const int error = pin_calling_thread(cpu)) {
    report_error(sink, make_error<std::system_error>(std::system_error(
                           error, std::system_category(), "pin_workers: a worker runs unpinned")));
  }
}

/// Makes the scheduler's destructor wait for a call that may cause the termination before it
/// returns.
class call_guard {
public:
  // Relaxed: the lock under which the call takes effect publishes the count.
  explicit call_guard(std::atomic<std::size_t>& callers) noexcept : callers_(callers) {
    callers_.fetch_add(1, std::memory_order_relaxed);
  }
  call_guard(const call_guard&) = delete;
  call_guard& operator=(const call_guard&) = delete;
  ~call_guard() { callers_.fetch_sub(1, std::memory_order_release); }

private:
  std::atomic<std::size_t>& callers_;
};

}  // namespace

scheduler::scheduler(runtime_options settings, std::shared_ptr<io_service> service,
                     scheduler_hooks callbacks, scheduler_kind kind)
    : executor(std::make_shared<error_sink::element_type>(std::move(settings.on_error)),
               kind == scheduler_kind::simulated),
      options(std::move(settings)),
      io(std::move(service)),
      hooks(std::move(callbacks)),
      worker_threads_(options.workers),
      monitor_threads_(((options.workers - 1) / tuning::workers_per_monitor) + 1),
      caches_(options.workers),
      tasks(*this, options.workers),
      offering(options.workers),
      idle(options.workers),
      groups(options.workers) {
  const bool has_heavy_fence = !is_simulated && native_atomics::enable_heavy_fence();
  for (std::size_t index = 0; index < options.workers; ++index) {
    workers_.push_back(std::make_unique<worker>(*this, index, has_heavy_fence));
  }
  try {
    if (kind == scheduler_kind::threaded) start_threads();
  } catch (...) {
    shut_down(run_state::stop);
    tidy_up();
    throw;
  }
}

scheduler::~scheduler() {
  shut_down(run_state::stop);
  monitor_threads_.front().join();
  // Acquire: pairs with the release in ~call_guard().
  while (callers_inside_.load(std::memory_order_acquire) != 0) std::this_thread::yield();
}

scheduler& require_usable(scheduler& target) {
  target.process.check("runtime");
  refuse_in_simulation("a runtime");
  return target;
}

void scheduler::start_threads() {
  const std::vector<unsigned> cpus = cpus_for_workers();
  for (std::size_t first = 0; first < worker_count(); first += tuning::workers_per_monitor) {
    const std::size_t count = std::min(tuning::workers_per_monitor, worker_count() - first);
    monitors_.push_back(
        std::make_unique<monitor>(*this, std::span(workers_).subspan(first, count), cpus.size()));
  }
  if (options.pin_workers && cpus.empty()) {
    report_error(sink,
                 make_error<std::runtime_error>(
                     "pin_workers: sched_getaffinity is forbidden, so the workers run unpinned"));
  }
  for (std::size_t index = 0; index < worker_count(); ++index) {
    const std::optional<unsigned> cpu = options.pin_workers && !cpus.empty()
                                            ? std::optional(cpus[index % cpus.size()])
                                            : std::nullopt;
    worker_threads_[index].start(thread_name(options.thread_name, std::to_string(index)),
                                 usual_stack_bytes, [this, index, cpu] {
                                   thread_owner() = this;
                                   sleep_precisely();
                                   if (cpu) pin_worker(*cpu, sink);
                                   workers_[index]->run();
                                 });
  }
  // The first monitor tidies up, so it starts only once nothing more can fail.
  for (std::size_t index = monitors_.size(); index-- != 0;) start_monitor(index);
}

void scheduler::start_monitor(std::size_t index) {
  monitor_threads_[index].start(thread_name(options.thread_name, "watch"), 0, [this, index] {
    thread_owner() = this;
    monitors_[index]->run();
    if (index == 0) tidy_up();
  });
}

void scheduler::inject(runnable& woken) noexcept {
  const call_guard inside(callers_inside_);
  if (const std::size_t home = woken.where->nearest_scope->place.pinned_to; home != 0) {
    return workers_[home - 1]->post(woken);
  }
  injector.push(woken);
  signal_work();
}

void scheduler::forward_on_new_thread(runnable* cancels) noexcept {
  try {
    thread forwarder;
    forwarder.start(thread_name(options.thread_name, "cancel"), 0,
                    [this, cancels, inside = std::make_shared<call_guard>(callers_inside_)] {
                      thread_owner() = this;
                      run_forwarded_cancels(cancels);
                    });
    forwarder.detach();
  } catch (const std::exception&) {
    run_forwarded_cancels(cancels);  // To risk blocking is better than to lose a cancellation.
  }
}

unsigned scheduler::note_cache_of(const worker& here) noexcept {
  const unsigned cache = cache_of_calling_thread();
  if (cache != cache_of(here.index)) caches_[here.index].store(cache, std::memory_order_relaxed);
  return cache;
}

void scheduler::signal_work(std::size_t thieves) noexcept {
  for (std::size_t woken = 0; woken < thieves; ++woken) {
    const auto sleeper = idle.choose_sleeper(thieves);
    if (!sleeper) return;
    workers_[*sleeper]->events.io.wake();
  }
}

bool scheduler::has_work_to_spare() const noexcept {
  return !injector.empty() || offering.any_of([this](std::size_t index) {
    return workers_[index]->has_work_to_spare();
  });
}

void scheduler::shut_down(run_state target) noexcept {
  const call_guard inside(callers_inside_);
  bool is_empty = false;
  {
    const std::lock_guard guard(state_mutex_);
    is_empty = state_ == run_state::running && tasks.close();
    state_ = std::max(state_, target);
  }
  stop_.request_stop();
  if (is_empty) finish();
  if (target == run_state::stop) tasks.cancel_all();
}

void scheduler::finish() noexcept {
  // Release: pairs with is_finished(). A driver remembers a wake() until its next wait(), so no
  // worker misses this.
  is_finished_.store(true, std::memory_order_release);
  for (const auto& each : workers_) each->events.io.wake();
  for (const auto& each : monitors_) each->stop();
}

void scheduler::tidy_up() noexcept {
  for (thread& each : worker_threads_) each.join();
  for (thread& each : std::span(monitor_threads_).subspan(1)) each.join();
  advance_to(run_state::tidying);
  decltype(extensions_) ended;  // They are destroyed with the mutex released.
  {
    const std::lock_guard guard(extensions_mutex_);
    ended.swap(extensions_);
  }
  ended.clear();
  io->stop();
  advance_to(run_state::terminated);
}

void scheduler::advance_to(run_state target) noexcept {
  const std::lock_guard guard(state_mutex_);
  state_ = target;
  state_changed_.notify_all();
}

run_state scheduler::state() const noexcept {
  const std::lock_guard guard(state_mutex_);
  return state_;
}

bool scheduler::await_termination(duration limit) const {
  std::unique_lock guard(state_mutex_);
  return state_changed_.wait_until(guard, std::chrono::steady_clock::now() + limit,
                                   [this] { return state_ == run_state::terminated; });
}

}  // namespace forkline::detail
