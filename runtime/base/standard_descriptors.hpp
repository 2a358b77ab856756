// Descriptors 0, 1 and 2, which a process may be given closed or non-blocking.
#pragma once

#include <string_view>

namespace forkline::detail {

/// If one of the three is closed, the next descriptor that is opened gets its number, and whatever
/// the program prints then goes to that socket or file. So this fills each gap with a descriptor
/// that acts as a closed one: reads and writes fail with EBADF, and exec closes it.
///
/// It is called when the library is loaded, and whenever a runtime is made.
void reserve_standard_descriptors() noexcept;

/// Writes to stderr, with one system call if there is room. Unlike stdio, it waits for room even if
/// the descriptor is non-blocking. It does not allocate.
void write_to_stderr(std::string_view text) noexcept;

}  // namespace forkline::detail
