// The options of a thread pool.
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
  caller_runs,     ///< Run it on the calling thread. On a worker, which must not block, throw.
  discard,         ///< Drop the job. Its future fails with `rejected_execution`.
  discard_oldest,  ///< Queue it, and discard the oldest queued job of the lowest priority.
};

/// A job that a full pool passed to `on_rejected`. You may call it on any thread and at any time,
/// or submit it to another pool. If it is destroyed without being called, the job's future fails
/// with `rejected_execution`.
class rejected_job {
public:
  rejected_job(rejected_job&&) noexcept = default;
  rejected_job& operator=(rejected_job&& other) noexcept;
  ~rejected_job();

  /// Runs the job, unless it has been cancelled in the meantime. An exception from the job goes to
  /// its future. Calling this a second time throws `usage_error`.
  void operator()();

private:
  friend detail::pool_core;
  explicit rejected_job(detail::job_ptr rejected) noexcept : job_(std::move(rejected)) {}

  detail::job_ptr job_;
};

/// The settings for one thread of a pool, as returned by `thread_factory`.
struct thread_settings {
  /// The thread's name, truncated to Linux's 15 characters. If it is empty, the name is made from
  /// the pool's name and the thread's number.
  std::string name = {};
  /// The size of the stack in bytes, or 0 for the system's default, but at least 8 MiB.
  std::size_t stack_size = 0;
  /// The nice value, from -20 (the highest priority) to 19. If it is unset, the thread inherits
  /// that of the thread which creates it.
  std::optional<int> nice = {};
  /// The processors that the thread may run on. If it is empty, the thread inherits those of the
  /// thread which creates it. From a pinned worker, it inherits those that the worker began with.
  std::vector<std::size_t> cpus = {};
};

/// A new job goes to the first of these that is possible: a new thread, while there are fewer than
/// `core_threads`; an idle thread or the queue; a new thread, while there are fewer than
/// `max_threads`; and last the `on_full` policy.
///
/// The callbacks may be called on several threads at once.
struct thread_pool_options {
  /// The number of threads that the pool keeps even when they are idle. They start as jobs arrive.
  std::size_t core_threads = 1;
  /// The most threads that the pool may have; 0 means `core_threads`. The pool grows beyond the
  /// core only when its queue is full, so with an unbounded queue a maximum that could never be
  /// reached is a `usage_error`.
  std::size_t max_threads = 0;
  /// How long a thread beyond `core_threads` may be idle before it retires.
  duration keep_alive = std::chrono::seconds(60);
  /// Whether core threads also retire after `keep_alive`.
  bool allow_core_timeout = false;
  /// How many jobs may wait for a thread. With 0, a job is accepted only if a thread can take it.
  std::size_t queue_capacity = unbounded;
  overflow on_full = overflow::abort;
  /// Threads are named NAME-0, NAME-1 and so on. NAME is truncated to fit Linux's 15 characters.
  std::string name = "pool";

  /// Called on the job's thread before each job. If this or another hook throws, the exception goes
  /// to `on_error`, and the job is not affected.
  std::function<void()> before_execute = {};
  /// Called on the job's thread after each job, with the exception that the job threw, or null. It
  /// returns before the job's future completes.
  std::function<void(std::exception_ptr)> after_execute = {};
  /// Called once, in the state `tidying`. It runs on the last thread to retire or, if the pool has
  /// no threads, inside the call that shuts it down.
  std::function<void()> on_terminated = {};

  /// Whether the queue is ordered by `job_priority`.
  bool by_priority = false;
  /// Returns the settings for the thread with the given number, counting from 0. It is called, with
  /// no lock held, on whichever thread makes the pool grow. If it throws, the pool treats that as a
  /// failure to create the thread.
  std::function<thread_settings(std::size_t)> thread_factory = {};
  /// Called instead of applying `on_full`. It runs inside execute() or submit(), and an exception
  /// from it propagates to their caller.
  std::function<void(rejected_job)> on_rejected = {};
  /// Called, on any thread, with each failure that nobody observed. By default the pool prints one
  /// line on stderr.
  std::function<void(std::exception_ptr)> on_error = {};
};

}  // namespace forkline
