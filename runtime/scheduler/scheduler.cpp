#include "runtime/scheduler/scheduler.hpp"

#include <sys/prctl.h>

#include <algorithm>
#include <string>
#include <thread>

#include <forkline/runtime.hpp>

namespace forkline::detail {
namespace {

/// It is set explicitly, because the default depends on RLIMIT_STACK and on the C library.
constexpr std::size_t worker_stack_bytes = 8 * 1024 * 1024;

/// By default the kernel may end this thread's sleeps 50 µs late.
void sleep_precisely() noexcept { prctl(PR_SET_TIMERSLACK, 1UL); }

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
                     scheduler_hooks callbacks, bool simulated)
    : executor(simulated ? nullptr
                         : std::make_shared<error_sink::element_type>(std::move(settings.on_error)),
               simulated),
      options(std::move(settings)),
      io(std::move(service)),
      hooks(std::move(callbacks)),
      worker_threads_(options.workers),
      tasks(*this, options.workers),
      idle(options.workers) {
  const bool has_heavy_fence = !simulated && native_atomics::enable_heavy_fence();
  for (std::size_t index = 0; index < options.workers; ++index) {
    workers_.push_back(std::make_unique<worker>(*this, index, has_heavy_fence));
  }
  try {
    if (!simulated) start_threads();
  } catch (...) {
    shut_down(run_state::stop);
    tidy_up();
    throw;
  }
}

scheduler::~scheduler() {
  shut_down(run_state::stop);
  monitor_thread_.join();
  // Acquire: pairs with the release in ~call_guard().
  while (callers_inside_.load(std::memory_order_acquire) != 0) std::this_thread::yield();
}

scheduler& require_usable(scheduler& target) {
  target.process.check("runtime");
  refuse_in_simulation("a runtime");
  return target;
}

void scheduler::start_threads() {
  for (std::size_t index = 0; index < worker_count(); ++index) {
    worker_threads_[index].start(thread_name(options.thread_name, std::to_string(index)),
                                 worker_stack_bytes, [this, index] {
                                   thread_owner() = this;
                                   sleep_precisely();
                                   workers_[index]->run();
                                 });
  }
  monitor_thread_.start(thread_name(options.thread_name, "watch"), 0, [this] {
    thread_owner() = this;
    sleep_precisely();
    watcher.run();
    tidy_up();
  });
}

void scheduler::inject(runnable& woken) noexcept {
  const call_guard inside(callers_inside_);
  injector.push(woken);
  signal_work();
}

void scheduler::signal_work() noexcept {
  if (const auto sleeper = idle.choose_sleeper()) workers_[*sleeper]->events.io.wake();
}

bool scheduler::has_work_to_spare() const noexcept {
  return !injector.empty() ||
         std::ranges::any_of(workers_, [](const auto& each) { return each->has_work_to_spare(); });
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
  watcher.stop();
}

void scheduler::tidy_up() noexcept {
  for (thread& each : worker_threads_) each.join();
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
