// Saves the processor's registers for one stack, and continues on another.
//
// Boost.Context does that if the build has it. Otherwise the C library's ucontext functions do,
// which make two system calls for each switch.
#pragma once

#include <cstddef>
#include <span>

namespace forkline::detail {

class saved_registers {
public:
  /// Makes the first switch to *this call `start` on `stack`. It must never return. Throws
  /// std::system_error if this build cannot switch stacks.
  void prepare(std::span<std::byte> stack, void (*start)() noexcept);
  /// Saves the caller in *this, and continues `next`. Returns when something switches to *this.
  void switch_to(saved_registers& next) noexcept;

private:
  struct transfer;

  void* state_ = nullptr;  // It points into the suspended stack.
  void (*start_)() noexcept = nullptr;
};

}  // namespace forkline::detail
