// The implementations of the scheduler's hooks. runtime/runtime.cpp installs them.
#pragma once

#include "runtime/scheduler/hooks.hpp"

namespace forkline::detail {

[[nodiscard]] std::unique_ptr<tracer> make_tracer(std::size_t workers);
void watch_for_stall(worker& stuck) noexcept;

}  // namespace forkline::detail
