// Test doubles for what the scheduler calls: the I/O drivers, the monitors' alarms, the topology
// and the diagnostics.
#pragma once

#include <forkline/event.hpp>

#include <cstdint>

namespace forkline::detail {

/// Makes the calling worker's driver set `arrived` in its first poll from `time_ns` on, as if data
/// reached one of its sockets then.
void arrive_through_driver(event& arrived, std::int64_t time_ns);

/// How often any monitor has woken since the program started.
[[nodiscard]] std::uint64_t monitor_wakeups() noexcept;

}  // namespace forkline::detail
