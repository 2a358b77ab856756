// Counts shared writes: writes to a cache line that another thread has read or written since the
// writer last had it to itself. If each thread had its own core, each of them would take the line
// out of another core's cache.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bench {

enum class write_kind { plain, atomic };

void note_read(const void* address, std::size_t size) noexcept;
void note_write(const void* address, std::size_t size, write_kind kind) noexcept;

/// The total for all threads so far.
[[nodiscard]] std::uint64_t shared_writes(write_kind kind) noexcept;

}  // namespace bench
