#include "runtime/scheduler/scheduler.hpp"

#include <sys/prctl.h>

#include <algorithm>
#include <string>
#include <thread>

namespace forkline::detail {
namespace {

/// Stated, because the default follows RLIMIT_STACK and the C library.
constexpr std::size_t worker_stack_bytes = 8 * 1024 * 1024;

/// By default the kernel may end this thread's sleeps 50 µs late.
void sleep_precisely() noexcept { prctl(PR_SET_TIMERSLACK, 1UL); }

/// Keeps the destructor waiting, for a call that may lead to the termination before it returns.
class visit {
public:
  // Relaxed: the lock under which the call takes effect publishes it.
  explicit visit(std::atomic<std::size_t>& visitors) noexcept : visitors_(visitors) {
    visitors_.fetch_add(1, std::memory_order_relaxed);
  }
  visit(const visit&) = delete;
  visit& operator=(const visit&) = delete;
  ~visit() { visitors_.fetch_sub(1, std::memory_order_release); }

private:
  std::atomic<std::size_t>& visitors_;
};

}  // namespace

scheduler::scheduler(runtime_options options)
    : options_(std::move(options)),
      sink_(std::make_shared<error_sink::element_type>(std::move(options_.on_error))),
      io_(make_io_service(options_.backend, options_.workers)),
      tasks_(*this, options_.workers),
      worker_threads_(options_.workers),
      idle_(options_.workers) {
  const bool has_heavy_fence = native_atomics::enable_heavy_fence();
  for (std::size_t index = 0; index < worker_count(); ++index) {
    workers_.push_back(std::make_unique<worker>(*this, index, has_heavy_fence));
  }
  try {
    start_threads();
  } catch (...) {
    shutdown_now();
    tidy_up();
    throw;
  }
}

scheduler::scheduler(sequencer& order, std::shared_ptr<io_service> io)
    : options_{.workers = 1}, order_(&order), io_(std::move(io)), tasks_(*this, 1), idle_(1) {
  workers_.push_back(std::make_unique<worker>(*this, 0, false));
}

scheduler::~scheduler() {
  shutdown_now();
  monitor_thread_.join();
  // Acquire: pairs with the release at the end of each visit.
  while (visitors_.load(std::memory_order_acquire) != 0) std::this_thread::yield();
}

void scheduler::start_threads() {
  for (std::size_t index = 0; index < worker_count(); ++index) {
    worker_threads_[index].start(thread_name(options_.thread_name, std::to_string(index)),
                                 worker_stack_bytes, [this, index] {
                                   belongs_to() = this;
                                   sleep_precisely();
                                   worker_at(index).run();
                                 });
  }
  monitor_thread_.start(thread_name(options_.thread_name, "watch"), 0, [this] {
    belongs_to() = this;
    sleep_precisely();
    monitor_.run();
    tidy_up();
  });
}

void scheduler::inject(runnable& ready) noexcept {
  const visit inside(visitors_);
  injector_.push(ready);
  signal_work();
}

void scheduler::signal_work() noexcept {
  if (const auto sleeper = idle_.choose_sleeper()) worker_at(*sleeper).io().wake();
}

bool scheduler::has_work_to_spare() const noexcept {
  return !injector_.empty() ||
         std::ranges::any_of(workers_, [](const auto& each) { return each->has_work_to_spare(); });
}

void scheduler::run_hook(const std::function<void(std::size_t)>& hook,
                         std::size_t index) const noexcept {
  try {
    if (hook) hook(index);
  } catch (...) {
    report_error(sink_, std::current_exception());
  }
}

void scheduler::shutdown() noexcept {
  const visit inside(visitors_);
  begin_ending(run_state::shutdown);
}

void scheduler::shutdown_now() noexcept {
  const visit inside(visitors_);
  begin_ending(run_state::stop);
  tasks_.cancel_all();
}

void scheduler::begin_ending(run_state target) noexcept {
  bool is_empty = false;
  {
    const std::lock_guard guard(state_mutex_);
    is_empty = state_ == run_state::running && tasks_.close();
    state_ = std::max(state_, target);
  }
  stop_.request_stop();
  if (is_empty) finish();
}

void scheduler::finish() noexcept {
  // Release: pairs with is_finished(). A wake is kept until the next wait, so no worker misses it.
  is_finished_.store(true, std::memory_order_release);
  for (const auto& each : workers_) each->io().wake();
  monitor_.stop();
}

void scheduler::tidy_up() noexcept {
  for (thread& each : worker_threads_) each.join();
  advance_to(run_state::tidying);
  decltype(extensions_) ended;
  {
    const std::lock_guard guard(extensions_mutex_);
    ended.swap(extensions_);
  }
  ended.clear();
  io_->stop();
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
