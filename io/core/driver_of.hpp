// A worker's driver, as operations and descriptors see it.
#pragma once

#include "io/core/io_driver.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {

[[nodiscard]] inline io_driver& driver_of(worker& here) noexcept {
  return static_cast<io_driver&>(here.events.io);
}

}  // namespace forkline::detail
