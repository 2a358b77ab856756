// The I/O service of a simulation: it has no events, and real I/O refuses to start on it.
#pragma once

#include "runtime/scheduler/driver.hpp"

namespace forkline::detail {

class no_io final : public io_service, driver {
public:
  driver& driver_of(std::size_t) noexcept override { return *this; }
  io_backend backend() const noexcept override { return io_backend::automatic; }
  std::string reason() const override { return "a simulation does no real I/O"; }
  void stop() noexcept override {}

private:
  void poll() noexcept override {}
  void wait(std::int64_t) noexcept override {}
  void wake() noexcept override {}
  void catch_up() noexcept override {}
  void drain() noexcept override {}
};

}  // namespace forkline::detail
