// What the scheduler needs from an I/O backend. The backends themselves are in io/backend/.
#pragma once

#include <forkline/runtime_options.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

namespace forkline::detail {

class io_system;

/// One worker's source of I/O events, and the place where that worker sleeps.
///
/// No two of poll(), wait(), catch_up() and drain() run at once.
class driver {
public:
  virtual ~driver() = default;

  /// On the worker: submits what is prepared and wakes the waiters of what has completed. It never
  /// blocks, and is called often, so it makes no system call when nothing is in flight.
  virtual void poll() noexcept = 0;

  /// On the worker: submits, then blocks until there is an event, a wake() or the steady clock
  /// reaches `deadline_ns` (INT64_MAX: never). It may return early. It leaves the events to the
  /// poll() that follows.
  virtual void wait(std::int64_t deadline_ns) noexcept = 0;

  /// Any thread, until the driver is destroyed: ends the present wait(), or else the next.
  virtual void wake() noexcept = 0;

  /// poll(), but it leaves less for the next. On the worker, or on the monitor thread for a worker
  /// that is stuck in a task, which may be starting operations meanwhile. The monitor outlives
  /// every worker.
  virtual void catch_up() noexcept = 0;

  /// On the worker, when the last task has ended: waits for whatever the kernel still holds.
  virtual void drain() noexcept = 0;
};

/// A runtime's drivers, and whatever they share.
class io_service {
public:
  virtual ~io_service() = default;

  [[nodiscard]] virtual driver& driver_of(std::size_t worker_index) noexcept = 0;
  [[nodiscard]] virtual io_backend backend() const noexcept = 0;
  [[nodiscard]] virtual std::string reason() const = 0;
  /// Returns where the runtime's new descriptors and name lookups come from. Null means the kernel.
  [[nodiscard]] virtual io_system* system() noexcept { return nullptr; }

  /// Once every worker has exited: closes the I/O objects that belong to the runtime.
  virtual void stop() noexcept = 0;
};

/// On the thread that constructs the runtime. Reads FORKLINE_BACKEND if `wanted` is automatic.
/// Throws usage_error or std::system_error.
[[nodiscard]] std::shared_ptr<io_service> make_io_service(io_backend wanted, std::size_t workers);

}  // namespace forkline::detail
