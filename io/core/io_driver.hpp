// What I/O operations need from a driver. What the scheduler needs is in its base class.
#pragma once

#include "runtime/scheduler/driver.hpp"

#include <forkline/io/detail/core/io_operation.hpp>

#include <memory>

namespace forkline::detail {

class descriptor_registry;

inline constexpr const char* real_io_in_simulation_message =
    "real I/O cannot be awaited in a simulation: use a runtime, or an in-memory stream";

/// A descriptor's lasting registration with a driver. Only the epoll driver makes these.
struct io_watch {
  io_driver* home;
};

class io_driver : public driver {
public:
  /// Returns 0 if the entry now waits, and the driver will then wake it. Otherwise returns an
  /// errno. The driver may pass the entry to another worker's driver, and then updates `waits_in`.
  /// The driver's own worker calls this, with the entry's descriptor locked.
  [[nodiscard]] virtual int start_wait(io_entry& entry) noexcept = 0;

  /// Tries to end the entry's wait early. Returns true if the entry was removed before anything was
  /// done for it, and the caller must then wake it. Returns false if the driver has woken it, or
  /// soon will. Any thread may call this at any time after start_wait(), with the descriptor
  /// locked.
  [[nodiscard]] virtual bool withdraw(io_entry& entry) noexcept = 0;

  /// Ends a registration. Any thread may call this, with the descriptor locked and its number still
  /// open.
  virtual void deregister(io_watch& /*watch*/) noexcept {}

  /// Returns false if calls on files must go to the blocking pool.
  [[nodiscard]] virtual bool handles_files() const noexcept = 0;

  /// The descriptors that were first awaited on this driver's worker. It is set before the workers
  /// start.
  std::shared_ptr<descriptor_registry> registry;
};

}  // namespace forkline::detail
