// Reading and writing a pipe, terminal or device that may be in blocking mode.
//
// O_NONBLOCK belongs to the open file description, which the shell and other processes share, so we
// must not set it. Nor is it enough to poll first: another process may take the bytes or the room,
// and a terminal that reports room may have less than a write needs. So a call uses the first of
// these that works:
//
// 1. The description is non-blocking already.
// 2. The call has RWF_NOWAIT, which many devices know, and unnamed pipes since Linux 6.4.
// 3. The pipe or terminal is opened again through /proc, which gives a description of our own.
// 4. A thread of the blocking pool moves no more than poll() has promised.
#pragma once

#include "io/core/io_system.hpp"

namespace forkline::detail {

/// Tries the first three ways, and returns `outcome_may_block` if none works.
[[nodiscard]] std::int64_t try_shared_transfer(int fd, const io_request& request) noexcept;

/// The fourth way. It blocks only if someone else is quicker, or the device is slow by nature.
[[nodiscard]] std::int64_t shared_transfer(int fd, const io_request& request) noexcept;

}  // namespace forkline::detail
