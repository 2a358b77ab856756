// The construction, shutdown and termination of a pool, and the counts that can be read from it.
#include "runtime/pool/pool_core.hpp"

#include <forkline/errors.hpp>

#include "runtime/pool/simulated_threads.hpp"

#include <chrono>

namespace forkline::detail {
namespace {

class termination_state final : public future_state<void> {
  bool cancel() noexcept override { return false; }
};

}  // namespace

pool_core::pool_core(thread_pool_options options, error_sink sink, const scheduler* runtime)
    : options_(std::move(options)),
      sink_(std::move(sink)),
      runtime_(runtime),
      termination_(new termination_state()),
      simulated_(in_simulation() ? std::make_unique<simulated_threads>(*this) : nullptr),
      limits_(checked_limits(options_)),
      queue_(options_.queue_capacity == unbounded && !options_.by_priority && !simulated_) {}

pool_core::~pool_core() = default;

void pool_core::check_simulation() const {
  if (simulated_ ? simulated_->is_in_own_simulation() : !in_simulation()) return;
  throw_usage_error(simulated_ ? "this thread_pool was made in a simulation, and works only there: "
                                 "make one for each run"
                               : "a thread_pool with real threads cannot be used in a simulation, "
                                 "because no seed can replay them: make the pool inside it");
}

std::size_t pool_core::shut_down(run_state target) noexcept {
  const auto self = shared_from_this();  // A thread that sees termination may destroy the pool.
  const bool stops = target == run_state::stop;
  const std::exception_ptr too_late = make_error<rejected_execution>(
      "the thread pool was shut down while this job waited for room");
  const std::exception_ptr as_cancelled;
  held_lock lock(lock_);
  admit_waiting();
  control_.advance_to(target);
  unpark_all();
  const std::size_t count = drain(lock, too_late, stops ? &as_cancelled : nullptr);
  terminate_if_finished(lock);
  lock.unlock();
  if (stops) stop_.request_stop();
  return count;
}

std::size_t pool_core::drain(held_lock& lock, const std::exception_ptr& for_waiting,
                             const std::exception_ptr* for_queued) noexcept {
  job_list waiting;
  job_list queued;
  while (job_ptr next = queue_.pop_waiting()) {
    ++rejected_;
    waiting.push_back(*next.release());
  }
  if (for_queued != nullptr) queue_.move_queued_to(queued);
  if (waiting.empty() && queued.empty()) return 0;

  const auto complete_all = [this](job_list& jobs, const std::exception_ptr& reason) {
    std::size_t count = 0;
    while (pool_job* const next = jobs.pop_front()) {
      if (try_complete_unstarted(job_ptr(next), reason, sink_)) ++count;
    }
    return count;
  };
  ++drains_;
  lock.unlock();
  complete_all(waiting, for_waiting);
  const std::size_t count = for_queued != nullptr ? complete_all(queued, *for_queued) : 0;
  lock.lock();
  --drains_;
  return count;
}

void pool_core::terminate_if_finished(held_lock& lock) noexcept {
  const bool is_ending = state() == run_state::shutdown || state() == run_state::stop;
  if (!is_ending || thread_count() != 0 || drains_ != 0) return;
  control_.advance_to(run_state::tidying);
  lock.unlock();
  // The hook counts as running on one of the pool's threads: like a job, it would deadlock if it
  // waited for termination.
  const pool_core* outer = std::exchange(current_, this);
  call_hook(sink_, options_.on_terminated);
  current_ = outer;
  lock.lock();
  control_.advance_to(run_state::terminated);
  lock.unlock();
  termination_->set_value();
  termination_->publish();
  lock.lock();
}

bool pool_core::await_termination(time_point deadline) const noexcept {
  for (auto seen = control_.load(); seen.state() != run_state::terminated; seen = control_.load()) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    control_.wait_for_change(seen, deadline);
  }
  return true;
}

void pool_core::join() noexcept {
  static_cast<void>(await_termination(time_point::max()));
  join_last_retired();
}

void pool_core::join_idle() noexcept {
  // No more jobs start, and a thread whose job finishes goes on to retire. That changes the control
  // word, so this wait cannot miss it.
  for (auto seen = control_.load(); seen.threads() > active_count(); seen = control_.load()) {
    control_.wait_for_change(seen);
  }
  join_last_retired();
}

pool_limits pool_core::limits() const noexcept {
  const spin_guard guard(lock_);
  return limits_;
}

pool_metrics pool_core::counts() const noexcept {
  const spin_guard guard(lock_);
  const std::size_t size = queue_.size();
  return {.name = {},
          .threads = thread_count(),
          .active_threads = active_count(),
          .largest_threads = largest_,
          .queued_jobs = size - std::min(size, idle_threads()),
          .completed_jobs = completed_count(),
          .rejected_jobs = rejected_};
}

}  // namespace forkline::detail
