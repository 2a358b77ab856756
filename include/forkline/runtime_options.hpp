// The options with which a runtime is constructed.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/stall_report.hpp>

#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <string>

namespace forkline {

enum class io_backend { automatic, io_uring, epoll };
enum class queue_order { lifo, fifo };

struct runtime_options {
  /// The number of worker threads, at most 1024. If it is 0, the runtime uses the environment
  /// variable FORKLINE_WORKERS, or else the number of CPUs that the affinity mask and the cgroup
  /// quota allow.
  std::size_t workers = 0;
  /// The I/O backend. If it is `automatic`, the runtime uses the environment variable
  /// FORKLINE_BACKEND, or else io_uring where that works, and epoll where it does not.
  io_backend backend = io_backend::automatic;
  /// The order in which a worker runs the tasks that it spawned: newest first or oldest first.
  queue_order local_order = queue_order::lifo;
  /// Receives each failure that no caller can receive, such as the exception of a task whose future
  /// was dropped without being awaited. The pointer is never null, and a failed `result` arrives as
  /// the exception that its value() would throw. trace_of() tells where it came from. The default
  /// prints the message and that trace on stderr.
  ///
  /// It is called on the thread where the failure is discarded, which is often a worker. So it must
  /// be thread-safe, and should not block. A future that outlives the runtime can still call it. If
  /// it throws, forkline reports that on stderr and continues.
  std::function<void(std::exception_ptr)> on_error = {};

  /// The workers' threads are named NAME-0, NAME-1 and so on. NAME is shortened if the whole would
  /// exceed Linux's limit of 15 characters.
  std::string thread_name = "forkline";
  /// Each worker calls these two with its index: the first before it runs any task, and the second
  /// after its last task. If they throw, the exception goes to `on_error`.
  std::function<void(std::size_t)> on_thread_start = {};
  std::function<void(std::size_t)> on_thread_stop = {};

  /// The most threads that run_blocking() uses at once.
  std::size_t max_blocking_threads = 512;
  /// How long one of those threads stays idle before it exits.
  duration blocking_keep_alive = std::chrono::seconds(10);

  /// A task that runs this long without reaching a `co_await` is reported, once for each stall.
  /// Zero turns the reports off.
  duration stall_threshold = std::chrono::seconds(1);
  /// Receives each stall report, without waiting for the task to give up its worker. It is called
  /// on a thread that is not a worker, and may be called on several threads at once. If it throws,
  /// the exception goes to `on_error`. The default prints one line on stderr.
  std::function<void(const stall_report&)> on_stall = {};

  /// Whether each worker is tied to one of the CPUs that the constructing thread may use. Whole
  /// cores are given out first, and with more workers than CPUs the list starts again. Use it only
  /// if the process has those CPUs to itself, because a worker cannot leave one that is busy.
  bool pin_workers = false;
};

}  // namespace forkline
