// The unit that a worker runs. It lives in whatever waits, so queueing one allocates nothing.
#pragma once

namespace forkline::detail {

struct context;

/// Neither field is initialised: a fork cannot afford it. Moving gives a fresh job, so that an
/// operation which holds one can move until it starts.
class runnable {
public:
  virtual void run() noexcept = 0;

  runnable* next_runnable;  // The queue's.
  context* where;  // Becomes the worker's current context when the job is taken from a queue.

protected:
  runnable() noexcept {}
  runnable(runnable&&) noexcept {}
  runnable& operator=(runnable&&) noexcept { return *this; }
  ~runnable() = default;
};

}  // namespace forkline::detail
