// The seam by which a simulation replaces a scheduler's clock and its order of jobs.
#pragma once

#include <forkline/detail/await/runnable.hpp>
#include <forkline/duration.hpp>

namespace forkline::detail {

/// Its scheduler starts no thread and has one worker, on which everything here is called. That
/// worker is always asked for attention and offers no fork to thieves, so every await and every
/// fork comes here, at no cost to the fast path of other runtimes.
class sequencer {
public:
  /// In place of the worker's loop.
  virtual void run_jobs() noexcept = 0;
  /// An await is about to start `rest`, and returns to the loop instead.
  virtual void take_await(runnable& rest) noexcept = 0;
  /// As if a thief took it: it may run, along with other jobs, before this returns.
  virtual void take_fork(runnable& fork) noexcept = 0;
  [[nodiscard]] virtual time_point now() const noexcept = 0;

protected:
  ~sequencer() = default;
};

/// Of this thread's simulation, or null.
[[nodiscard]] sequencer* current_sequencer() noexcept;

/// For whatever involves another thread: throws a usage_error that names it.
void refuse_in_simulation(const char* what);

}  // namespace forkline::detail
