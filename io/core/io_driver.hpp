// What operations need from a driver, beyond what the scheduler does.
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
  /// On the worker, with the entry's descriptor locked. Returns 0 and will wake the entry, or
  /// returns an errno. It may pass the entry to another worker's driver, and set `waits_in`.
  [[nodiscard]] virtual int start_wait(io_entry& entry) noexcept = 0;

  /// Any thread, with the descriptor locked, at any time after start_wait(). True: the entry has
  /// left untouched, and the caller must wake it. False: the driver has woken it, or soon will.
  [[nodiscard]] virtual bool withdraw(io_entry& entry) noexcept = 0;

  virtual void deregister(io_watch& /*watch*/) noexcept {}

  [[nodiscard]] virtual bool handles_files() const noexcept = 0;

  /// All the drivers of a runtime share it. It is set before the workers start.
  std::shared_ptr<descriptor_registry> registry;
};

}  // namespace forkline::detail
