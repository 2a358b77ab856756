// What the scheduler needs from an I/O backend. The backends themselves are in io/backend/.
#pragma once

#include <forkline/runtime_options.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>

namespace forkline::detail {

class io_system;

/// One worker's source of I/O events. The worker also sleeps in it when it has nothing to run.
///
/// Calls to poll(), flush(), wait() and catch_up() never overlap.
class driver {
public:
  virtual ~driver() = default;

  /// Does a flush(), and wakes the tasks whose I/O is ready. If there was something to flush, it
  /// may leave those to the next call. The worker calls this often, so it never blocks, and makes
  /// no system call if there is nothing to watch.
  virtual void poll() noexcept = 0;

  /// Makes the calls that tasks have left for a batch, and wakes those whose calls have ended.
  virtual void flush() noexcept {}
  [[nodiscard]] bool has_deferred_calls() const noexcept {
    return has_deferred_calls_.load(std::memory_order_relaxed);
  }

  /// Blocks until there is an event, wake() is called or the steady clock reaches `deadline_ns`
  /// (INT64_MAX means never). It may return early. Only the worker calls this. The events are left
  /// for the poll() that follows.
  virtual void wait(std::int64_t deadline_ns) noexcept = 0;

  /// Ends the wait() in progress, or else the next one. Any thread may call this until the driver
  /// is destroyed.
  virtual void wake() noexcept = 0;

  /// Like poll(), but it handles more of the pending events in one call. The worker calls this, and
  /// so does the monitor thread on behalf of a worker that is stuck in a task. That task may be
  /// starting operations meanwhile. The monitor outlives every worker.
  virtual void catch_up() noexcept = 0;

  /// Whether it has made a batch of calls since this was last asked. It must not overlap a poll.
  [[nodiscard]] bool take_made_batch() noexcept { return std::exchange(made_batch_, false); }

protected:
  std::atomic<bool> has_deferred_calls_{false};
  bool made_batch_ = false;
};

/// Owns a runtime's drivers and the state that they share.
class io_service {
public:
  virtual ~io_service() = default;

  [[nodiscard]] virtual driver& driver_of(std::size_t worker_index) noexcept = 0;
  [[nodiscard]] virtual io_backend backend() const noexcept = 0;
  [[nodiscard]] virtual std::string reason() const = 0;
  /// Returns where the runtime's new descriptors and name lookups come from. Null means the kernel.
  [[nodiscard]] virtual io_system* system() noexcept { return nullptr; }

  /// Closes the I/O objects that belong to the runtime. It is called after every worker has exited.
  virtual void stop() noexcept = 0;
};

/// Chooses a backend and makes its drivers, on the thread that constructs the runtime. It reads
/// FORKLINE_BACKEND if `wanted` is automatic. Throws usage_error or std::system_error.
[[nodiscard]] std::shared_ptr<io_service> make_io_service(io_backend wanted, std::size_t workers);

}  // namespace forkline::detail
