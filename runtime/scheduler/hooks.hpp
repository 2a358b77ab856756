// How the scheduler tells runtime/diagnostics/ what it does, without depending on that folder.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <memory>

namespace forkline::detail {

class worker;

/// It is called only while a trace is on, and briefly after the trace has stopped.
class tracer {
public:
  virtual ~tracer() = default;

  // Each is called on the worker `here`.
  virtual void slice_began(worker& here, const runnable& first) noexcept = 0;
  virtual void slice_ended(worker& here) noexcept = 0;
  virtual void task_renamed(worker& here) noexcept = 0;
  virtual void stole(worker& here, const worker& victim) noexcept = 0;

  /// Called on any thread before `woken` is queued. The caller may hold locks.
  virtual void woke(const runnable& woken) noexcept = 0;
};

struct scheduler_hooks {
  std::unique_ptr<tracer> trace;
  /// The monitor calls this at each tick that finds a worker stuck in a task.
  void (*on_stuck_worker)(worker& stuck) noexcept = nullptr;
};

}  // namespace forkline::detail
