// What a worker can do with a file without waiting for the disk, and what it must leave to others.
#pragma once

#include "io/backend/unique_fd.hpp"
#include "io/core/io_system.hpp"

namespace forkline::detail {

/// Reads as much as the page cache holds, or returns `outcome_uncached` or `outcome_may_block`.
[[nodiscard]] std::int64_t read_cached(int fd, const io_request& request) noexcept;

/// Opens a file of any type, and may wait. Returns a descriptor or a negated errno.
[[nodiscard]] int open_path(const char* path, int flags, mode_t mode) noexcept;

/// Opens a regular file for reading, if its path is cached and open_path() has found that its file
/// system is a local one. Otherwise the result is empty.
[[nodiscard]] unique_fd open_cached(const char* path) noexcept;

/// Asks no disk or server. Returns 0 if the size is not known.
[[nodiscard]] std::uint64_t cached_size(int fd) noexcept;

/// Closes a file, on a new thread if that would take long.
void close_without_waiting(int fd, bool was_emptied) noexcept;

/// Waits until the threads that close_without_waiting() has started have closed their files.
void finish_closing_files() noexcept;

}  // namespace forkline::detail
