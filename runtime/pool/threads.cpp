// How a pool gains and loses threads.
#include "runtime/pool/pool_core.hpp"

namespace forkline::detail {

std::exception_ptr pool_core::add_thread(held_lock& lock, job_ptr& first) noexcept {
  const std::size_t jobs = first ? 1 : 0;
  const std::size_t number = threads_made_++;
  control_.add_thread();
  active_.fetch_add(jobs, std::memory_order_relaxed);
  const std::size_t count = thread_count();
  lock.unlock();
  std::exception_ptr failure;
  try {
    start_thread(number, first.get());
    // NOLINTNEXTLINE(bugprone-unused-return-value): the thread has it, and may be done with it.
    static_cast<void>(first.release());
  } catch (...) {
    failure = std::current_exception();
  }
  lock.lock();
  if (!failure) {
    largest_ = std::max(largest_, count);
    return nullptr;
  }
  active_.fetch_sub(jobs, std::memory_order_relaxed);
  control_.remove_thread();
  // Jobs may have been accepted meanwhile because this thread was counted.
  if (thread_count() == 0) rejected_ += drain(lock, failure, &failure);
  terminate_if_finished(lock);
  return failure;
}

void pool_core::start_thread(std::size_t number, pool_job* first) {
  thread_settings settings;
  if (options_.thread_factory) settings = options_.thread_factory(number);
  complete_settings(settings, options_.name, number);
  const auto own = std::make_shared<pool_thread>();
  own->start(settings, [this, self = shared_from_this(), own, settings, first] {
    current_ = this;
    thread_owner() = runtime_;
    call_hook(sink_, &apply_settings, settings);
    retire(own, serve(job_ptr(first)));
  });
}

void pool_core::retire(const std::shared_ptr<pool_thread>& own, held_lock lock) noexcept {
  control_.remove_thread();
  const bool is_orphan = is_orphan_;
  const auto previous = is_orphan ? nullptr : std::exchange(last_retired_, own);
  terminate_if_finished(lock);
  signal_and_unlock(lock);  // It may have been the searcher.
  if (is_orphan) own->detach();
  if (previous) previous->join();
}

std::size_t pool_core::prestart(std::size_t count) {
  const auto self = shared_from_this();
  job_ptr none;
  std::size_t started = 0;
  held_lock lock(lock_);
  while (started < count && state() == run_state::running &&
         thread_count() < limits_.core_threads) {
    if (const auto failure = add_thread(lock, none)) std::rethrow_exception(failure);
    ++started;
  }
  return started;
}

void pool_core::change_limits(const std::function<void(pool_limits&)>& change) {
  const auto self = shared_from_this();
  held_lock lock(lock_);
  pool_limits wanted = limits_;
  change(wanted);
  limits_ = checked_limits(wanted, options_.queue_capacity);
  queue_.recall_batch();
  unpark_all();

  const auto needs_thread = [this] {
    admit_waiting();
    if (state() >= run_state::stop || thread_count() >= limits_.max_threads) return false;
    return queue_.has_waiting() ||
           (thread_count() < limits_.core_threads && queue_.size() > idle_threads());
  };
  job_ptr none;
  while (needs_thread()) {
    if (const auto failure = add_thread(lock, none)) std::rethrow_exception(failure);
  }
}

}  // namespace forkline::detail
