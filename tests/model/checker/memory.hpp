// Detects races on non-atomic memory, using Relacy's vector clocks, as well as leaks and uses after
// free.
#pragma once

#include <cstddef>
#include <span>

namespace model::memory {

/// True while a scenario's code is running, and false in the checker and in the test program.
inline bool is_watching = false;

/// Forgets every access and allocation.
void begin_run() noexcept;
void watch_stack(int thread, std::span<const std::byte> stack) noexcept;
[[nodiscard]] std::size_t live_allocations() noexcept;

/// Records an access and reports any conflict. An atomic access counts as a read, so that it
/// conflicts only with non-atomic writes, such as construction and destruction.
void note_access(const void* address, std::size_t size, bool is_write, const void* code) noexcept;

// The rest is defined in relacy.cpp, for memory.cpp to use.
struct running_thread {
  int index;
  std::size_t* clock;  // For each thread, its latest step that happens before this one's next.
};
[[nodiscard]] running_thread running() noexcept;
void report(const char* fault) noexcept;

}  // namespace model::memory
