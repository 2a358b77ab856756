// The memory of a stack, with inaccessible guard pages below it to catch an overflow.
//
// Boost's protected stack is not used because it has only one guard page, and silently goes without
// that when mprotect() fails, as it does at vm.max_map_count.
#pragma once

#include <cstddef>
#include <span>

namespace forkline::detail {

class guarded_stack {
public:
  /// Maps a stack of at least `bytes`. Throws std::system_error if that fails.
  explicit guarded_stack(std::size_t bytes);
  guarded_stack(const guarded_stack&) = delete;
  guarded_stack& operator=(const guarded_stack&) = delete;
  ~guarded_stack();

  /// Returns the stack's memory, without the guard pages.
  [[nodiscard]] std::span<std::byte> usable() const noexcept { return usable_; }
  /// Returns true if `address` is in the guard pages. It is async-signal-safe.
  [[nodiscard]] bool guards(const void* address) const noexcept;

private:
  std::span<std::byte> usable_;
};

}  // namespace forkline::detail
