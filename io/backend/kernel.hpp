// Chooses the io_system for work that has no descriptor yet. The default is the kernel.
#pragma once

#include "io/core/io_system.hpp"

#include <cerrno>

namespace forkline::detail {

/// The implementations that make real system calls. They may be used while the process exits.
[[nodiscard]] io_system& kernel_system() noexcept;
[[nodiscard]] process_system& kernel_processes() noexcept;
[[nodiscard]] path_system& kernel_paths() noexcept;

/// Converts what a system call has just returned.
inline result<> status_of(int returned) noexcept { return errno_code(returned < 0 ? errno : 0); }

inline const sockaddr* as_sockaddr(const_buffer name) noexcept {
  return reinterpret_cast<const sockaddr*>(name.data());
}

/// Returns the system of the runtime that the calling worker belongs to, or the kernel on an
/// external thread. A thread of the blocking pool is external, so pass the system to its job.
[[nodiscard]] io_system& current_io_system() noexcept;

}  // namespace forkline::detail
