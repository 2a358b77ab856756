// The unit of work that a worker's run queues hold.
//
// A runnable is a base of whatever is waiting to run, such as a waiter, a fork or a new task, so
// queueing one allocates nothing.
#pragma once

namespace forkline::detail {

struct context;

/// The constructors leave both fields uninitialised, because the stores would slow down every fork.
/// Moving copies nothing. It is allowed so that an operation which contains a runnable can be moved
/// until it starts.
class runnable {
public:
  virtual void run() noexcept = 0;

  /// The link for whichever queue holds this runnable.
  runnable* next_runnable;
  /// The node of the cancellation tree in which this runnable runs (see context.hpp), which also
  /// tells what task and runtime it belongs to. It must be set before the runnable is queued. The
  /// worker that takes the runnable from a queue makes this its current context.
  context* where;

protected:
  runnable() noexcept {}
  runnable(runnable&&) noexcept {}
  runnable& operator=(runnable&&) noexcept { return *this; }
  ~runnable() = default;
};

}  // namespace forkline::detail
