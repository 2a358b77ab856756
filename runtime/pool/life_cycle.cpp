// A pool from its construction to its termination, and what can be read of it on the way.
#include "runtime/pool/pool_core.hpp"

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
      limits_(checked_limits(options_)),
      queue_(options_.queue_capacity == unbounded && !options_.by_priority) {}

std::size_t pool_core::shut_down(run_state target) noexcept {
  const auto self = shared_from_this();  // Whoever sees it terminate may destroy the pool.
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

  const auto end_all = [this](job_list& jobs, const std::exception_ptr& reason) {
    std::size_t count = 0;
    while (!jobs.empty()) {
      job_ptr next(&jobs.front());
      job_list::unlink(*next);
      if (turn_away(std::move(next), reason, sink_)) ++count;
    }
    return count;
  };
  ++drains_;
  lock.unlock();
  end_all(waiting, for_waiting);
  const std::size_t count = for_queued != nullptr ? end_all(queued, *for_queued) : 0;
  lock.lock();
  --drains_;
  return count;
}

void pool_core::terminate_if_finished(held_lock& lock) noexcept {
  const bool is_ending = state() == run_state::shutdown || state() == run_state::stop;
  if (!is_ending || thread_count() != 0 || drains_ != 0) return;
  control_.advance_to(run_state::tidying);
  lock.unlock();
  // The hook could no more wait for termination than a job could.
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
  // No job starts any more, and a thread whose job ends goes on to retire, which changes the word.
  for (auto seen = control_.load(); seen.threads() > active_count(); seen = control_.load()) {
    control_.wait_for_change(seen);
  }
  join_last_retired();
}

void pool_core::join_last_retired() noexcept {
  held_lock lock(lock_);
  is_orphan_ = true;
  const auto last = std::move(last_retired_);
  lock.unlock();
  if (last) last->join();
}

pool_limits pool_core::limits() const noexcept {
  const spin_guard guard(lock_);
  return limits_;
}

std::size_t pool_core::largest_thread_count() const noexcept {
  const spin_guard guard(lock_);
  return largest_;
}

std::size_t pool_core::queued_count() const noexcept {
  const spin_guard guard(lock_);
  const std::size_t size = queue_.size();
  return size - std::min(size, idle_threads());
}

std::uint64_t pool_core::rejected_count() const noexcept {
  const spin_guard guard(lock_);
  return rejected_;
}

}  // namespace forkline::detail
