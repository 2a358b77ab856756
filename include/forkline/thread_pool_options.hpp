// How a thread pool is set up.
#pragma once

#include <forkline/detail/pool/pool_job.hpp>
#include <forkline/duration.hpp>
#include <forkline/unbounded.hpp>

#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace forkline {

/// What happens to a job when the queue is full and `max_threads` are busy.
enum class overflow {
  abort,           ///< Throw `rejected_execution`, as every policy does after shutdown.
  caller_runs,     ///< Run it in the call. On a runtime's worker, which must not block: `abort`.
  discard,         ///< End its future with `rejected_execution`.
  discard_oldest,  ///< Queue it, and discard the oldest queued job of the lowest priority.
};

/// A job that a full pool gave to `on_rejected`. Call it, on any thread and at any time, or give it
/// to another pool. Destroyed uncalled, it ends the job's future with `rejected_execution`.
class rejected_job {
public:
  rejected_job(rejected_job&&) noexcept = default;
  rejected_job& operator=(rejected_job&& other) noexcept;
  ~rejected_job();

  /// Once. Runs the job, unless it was cancelled meanwhile. What it throws goes to its future.
  void operator()();

private:
  friend detail::pool_core;
  explicit rejected_job(detail::job_ptr refused) noexcept : job_(std::move(refused)) {}

  detail::job_ptr job_;
};

/// One thread of a pool, as `thread_factory` describes it.
struct thread_settings {
  /// Cut to Linux's 15 characters. Empty: the pool's name and the thread's number.
  std::string name = {};
  /// In bytes. 0: the system's default.
  std::size_t stack_size = 0;
  /// The scheduling priority, from -20 (highest) to 19. Unset: that of the creating thread.
  std::optional<int> nice = {};
  /// The processors that it may run on. Empty: those of the creating thread.
  std::vector<std::size_t> cpus = {};
};

/// Admission order: a new core thread, else an idle thread or the queue, else a new thread up to
/// the maximum, else `on_full`. The functions may be called on several threads at once.
struct thread_pool_options {
  std::size_t core_threads = 1;
  /// 0: `core_threads`. A larger one that an unbounded queue could never reach is a `usage_error`.
  std::size_t max_threads = 0;
  /// How long a thread beyond the core may be idle before it retires.
  duration keep_alive = std::chrono::seconds(60);
  /// Whether core threads retire too.
  bool allow_core_timeout = false;
  /// 0 hands jobs straight to a thread.
  std::size_t queue_capacity = unbounded;
  overflow on_full = overflow::abort;
  /// Threads are called NAME-0, NAME-1 and so on. NAME is cut to fit Linux's 15 characters.
  std::string name = "pool";

  /// On the job's thread. If a hook throws, that goes to `on_error` and the job is unaffected.
  std::function<void()> before_execute = {};
  /// Gets what the job threw, or null. It returns before the job's future is done.
  std::function<void(std::exception_ptr)> after_execute = {};
  /// Once, in the state `tidying`: on the last thread, or in the shutdown call if there is none.
  std::function<void()> on_terminated = {};

  /// Whether the queue is ordered by `job_priority`.
  bool by_priority = false;
  /// Describes thread number 0, 1 and so on. It is called by whoever makes the pool grow, with no
  /// lock held; if it throws, the thread counts as one that could not be created.
  std::function<thread_settings(std::size_t)> thread_factory = {};
  /// Takes the place of `on_full`. It runs in execute() or submit(), which throw what it throws.
  std::function<void(rejected_job)> on_rejected = {};
  /// Gets each failure that nobody observed, on any thread. Default: one line on stderr.
  std::function<void(std::exception_ptr)> on_error = {};
};

}  // namespace forkline
