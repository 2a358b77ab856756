// Starts a program with posix_spawn().
#pragma once

#include "io/core/io_system.hpp"

#include <forkline/io/process.hpp>

namespace forkline::detail {

/// The kernel's process_system::spawn(). The handles in `pipes` will belong to `kernel`.
result<pid_t> spawn_program(io_system& kernel, const std::vector<std::string>& arguments,
                            const process_options& options, std::array<io_handle, 3>& pipes);

}  // namespace forkline::detail
