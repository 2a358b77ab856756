// The public thread_pool, which checks for misuse and forwards to its pool_core.
#include <forkline/errors.hpp>
#include <forkline/thread_pool.hpp>

#include "runtime/base/process_exit.hpp"
#include "runtime/pool/outside_tasks.hpp"
#include "runtime/pool/pool_core.hpp"
#include "runtime/pool/simulated_threads.hpp"

#include <chrono>
#include <new>

namespace forkline {
namespace {

std::shared_ptr<detail::pool_core> make_core(thread_pool_options options) {
  detail::error_sink sink;
  if (options.on_error) {
    sink = std::make_shared<detail::error_sink::element_type>(std::move(options.on_error));
  }
  return std::make_shared<detail::pool_core>(std::move(options), std::move(sink));
}

/// Nothing else runs while a job of a simulation waits, so the pool's own jobs run in its place.
bool await_simulated_termination(detail::pool_core& pool, duration limit) {
  if (limit <= duration()) return pool.state() == run_state::terminated;
  if (pool.state() == run_state::running || !pool.simulated()->finish()) {
    detail::throw_usage_error(
        "await_termination() would wait for another job or task, and so stop the only thread of "
        "this simulation: call shutdown() first, or co_await terminated() in a task");
  }
  return true;
}

}  // namespace

thread_pool::thread_pool(thread_pool_options options) : core_(make_core(std::move(options))) {}

thread_pool& thread_pool::operator=(thread_pool&& other) noexcept {
  thread_pool taken(std::move(other));
  core_.swap(taken.core_);
  return *this;
}

thread_pool::~thread_pool() {
  if (!core_) return;
  if (core_->process().in_child() ||
      (core_->is_own_thread() && detail::is_exiting_on_other_thread())) {
    // In the child of a fork() there are no threads to join, and the jobs are the parent's to
    // complete. A job that called exit() never returns. So the pool is leaked on purpose.
    [[maybe_unused]] const auto* kept = new (std::nothrow) auto(std::move(core_));
    return;
  }
  detail::simulated_threads* const simulated = core_->simulated();
  if (simulated != nullptr ? !simulated->finish() : core_->is_own_thread()) {
    detail::abort_with(
        "a thread_pool was destroyed by one of its own jobs or hooks, and would wait for itself: "
        "call shutdown() there, and destroy the pool on another thread");
  }
  if (simulated != nullptr) return;
  core_->shut_down(run_state::shutdown);
  core_->join();
}

thread_pool thread_pool::fixed(std::size_t threads) {
  return thread_pool({.core_threads = threads});
}

thread_pool thread_pool::single() { return fixed(1); }

thread_pool thread_pool::cached() {
  return thread_pool({.core_threads = 0, .max_threads = unbounded, .queue_capacity = 0});
}

const std::shared_ptr<detail::pool_core>& thread_pool::core() const {
  if (!core_) detail::throw_usage_error("this thread_pool was moved from: use the one it moved to");
  core_->process().check("thread_pool");
  core_->check_simulation();
  return core_;
}

void thread_pool::admit(detail::job_ptr fresh, job_priority priority) {
  fresh->priority = priority.value;
  core()->admit(fresh, detail::when_full::overflow);
}

std::size_t thread_pool::prestart(std::size_t count) { return core()->prestart(count); }

void thread_pool::resize(std::size_t core_threads, std::size_t max_threads) {
  core()->change_limits([&](detail::pool_limits& limits) {
    limits.core_threads = core_threads;
    limits.max_threads = max_threads;
  });
}

void thread_pool::set_keep_alive(duration keep_alive) {
  core()->change_limits([&](detail::pool_limits& limits) { limits.keep_alive = keep_alive; });
}

void thread_pool::set_allow_core_timeout(bool allow) {
  core()->change_limits([&](detail::pool_limits& limits) { limits.allow_core_timeout = allow; });
}

void thread_pool::shutdown() { core()->shut_down(run_state::shutdown); }
std::size_t thread_pool::shutdown_now() { return core()->shut_down(run_state::stop); }
detail::done_wait thread_pool::terminated() { return detail::done_wait(core()->termination()); }

bool thread_pool::await_termination(duration limit) {
  const auto held = core();
  if (!detail::may_run_jobs()) {
    detail::throw_usage_error(
        "await_termination() blocks, which a worker must not: co_await terminated() instead");
  }
  if (held->is_own_thread()) {
    detail::throw_usage_error(
        "await_termination() was called by one of the pool's own jobs or hooks, and would wait for "
        "itself: call it on another thread");
  }
  if (held->simulated() != nullptr) return await_simulated_termination(*held, limit);
  return held->await_termination(std::chrono::steady_clock::now() + limit);
}

run_state thread_pool::state() const { return core()->state(); }
std::size_t thread_pool::core_threads() const { return core()->limits().core_threads; }
std::size_t thread_pool::max_threads() const { return core()->limits().max_threads; }
duration thread_pool::keep_alive() const { return core()->limits().keep_alive; }
bool thread_pool::allows_core_timeout() const { return core()->limits().allow_core_timeout; }
std::size_t thread_pool::thread_count() const { return core()->thread_count(); }
std::size_t thread_pool::active_count() const { return core()->active_count(); }
std::size_t thread_pool::largest_thread_count() const { return core()->counts().largest_threads; }
std::size_t thread_pool::queued_count() const { return core()->counts().queued_jobs; }
std::uint64_t thread_pool::completed_count() const { return core()->completed_count(); }
std::uint64_t thread_pool::rejected_count() const { return core()->counts().rejected_jobs; }
pool_metrics thread_pool::metrics() const { return core()->metrics(); }

}  // namespace forkline
