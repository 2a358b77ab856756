// All that tasks and operations need from the scheduler that runs them.
//
// They call it only through this interface, so nothing below runtime/scheduler/ depends on that
// folder. `scheduler` implements it, and `simulator` overrides the parts that decide order and
// time.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/detail/base/error_sink.hpp>
#include <forkline/detail/cancel/context.hpp>
#include <forkline/duration.hpp>

#include <cstddef>
#include <cstdint>
#include <stop_token>

namespace forkline::detail {

class turn_wait;
class waiter;

/// Where a new task goes. By default, it is queued on the calling worker as a task of its own.
struct launch_site {
  /// If this is set, any thread may launch. Unless there is a parent, the task then counts as work
  /// from outside, which the runtime refuses after shutdown().
  executor* runtime = nullptr;
  /// The scope whose child the task becomes, if any.
  cancel_scope* parent = nullptr;
  /// Whether a worker of that runtime starts the task before launch() returns, in place of queueing
  /// it. The task must then do no more than start a primitive wait.
  bool starts_at_once = false;
};

class executor {
public:
  // Any thread may call these.

  /// Queues a runnable that was waiting. It may have run and been destroyed when this returns.
  virtual void enqueue(runnable& woken) noexcept = 0;
  /// Links `root` into the cancellation tree and has `first` run in it. Every task starts here.
  /// Throws `rejected_execution` if the runtime no longer accepts the task.
  virtual void launch(task_root& root, runnable& first, const launch_site& site) = 0;
  [[nodiscard]] virtual time_point now() const noexcept = 0;
  [[nodiscard]] virtual std::size_t worker_count() const noexcept = 0;
  /// A stop is requested on it by shutdown() and by shutdown_now().
  [[nodiscard]] virtual std::stop_token shutdown_token() const noexcept = 0;

  // Only this executor's workers may call the rest.

  /// Unlinks a task that has finished, and takes the worker out of its context.
  virtual void end_task(task_root& root) noexcept = 0;
  /// The slow path of push_fork(), which wakes a thief.
  virtual void push_fork(runnable& fork) noexcept = 0;
  /// Queues a child of a race, which must start even if the running child never suspends. It may
  /// run on another worker before this returns.
  virtual void push_race_child(runnable& child) noexcept = 0;
  /// Queues `rest` behind the other work that is ready.
  virtual void yield(turn_wait& rest) noexcept = 0;
  /// Ends the running slice's hold on its strand, if any, and queues `rest`, which has another
  /// placement. The slice must have nothing left to run.
  virtual void leave_placement(runnable& rest) noexcept = 0;
  [[nodiscard]] virtual std::size_t worker_index() const noexcept = 0;
  /// These two implement the functions of the same names in worker_core.hpp.
  [[nodiscard]] virtual bool checkpoint(runnable& rest) noexcept = 0;
  virtual void inline_poll() noexcept = 0;

  /// Returns now(), for a wait that begins while preemption is requested. In a simulation that is
  /// every wait.
  [[nodiscard]] virtual time_point wait_begins(const waiter& wait) noexcept = 0;

  /// Tells a trace that the running task has a new name.
  virtual void record_rename() noexcept = 0;
  /// Adds one sample to the histogram of delays from a wake-up to the task's resumption.
  virtual void record_wake_delay(std::uint32_t delay_us) noexcept = 0;

  const error_sink sink;
  const bool is_simulated;

protected:
  executor(error_sink on_error, bool simulated) noexcept
      : sink(std::move(on_error)), is_simulated(simulated) {}
  ~executor() = default;
};

/// Throws a `usage_error` which says that `function` can only be called on a worker.
[[noreturn, gnu::cold]] void refuse_external_thread(const char* function);

/// Throws a `usage_error` that names `function`, which blocks, if this thread is a worker.
void refuse_on_worker(const char* function);

/// In a simulation, throws a `usage_error` that names `what`, which needs another thread.
void refuse_in_simulation(const char* what);

/// Queues `woken` on the runtime that its context belongs to. See executor::enqueue().
inline void enqueue(runnable& woken) noexcept { woken.where->nearest_scope->owner->enqueue(woken); }

/// Gives an exception that nobody can receive to the `on_error` of the runtime that owns `from`.
void report_error(const context& from, std::exception_ptr error) noexcept;

}  // namespace forkline::detail
