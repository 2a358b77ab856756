// Chooses the io_system for work that has no descriptor yet. The default is the kernel.
#pragma once

#include "io/core/io_system.hpp"

namespace forkline::detail {

/// Returns the system of the runtime that the calling worker belongs to, or the kernel on an
/// external thread. A thread of the blocking pool is external, so pass the system to its job.
[[nodiscard]] io_system& current_io_system() noexcept;

}  // namespace forkline::detail
