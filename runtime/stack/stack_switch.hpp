// Runs a function on a stack of its own. Any thread may enter it, but only one at a time.
//
// To the switch of the registers, this class adds the state that must follow a stack from one
// thread to another: the exceptions that it is throwing or handling, and what the sanitizers know
// about it.
#pragma once

#include <cstddef>

#include "runtime/stack/guarded_stack.hpp"
#include "runtime/stack/registers.hpp"

namespace forkline::detail {

class stack_switch {
public:
  using entry_point = void (*)(void* argument) noexcept;

  /// Throws std::system_error if the stack cannot be mapped.
  stack_switch(std::size_t stack_bytes, entry_point entry, void* argument);
  stack_switch(const stack_switch&) = delete;
  stack_switch& operator=(const stack_switch&) = delete;
  /// The function must have returned, because the destructor does not unwind its stack.
  ~stack_switch();

  /// Called from outside the function. Runs the function until it calls leave() or returns.
  void enter() noexcept;
  /// Called from inside the function. Returns at the next enter(), on the thread that calls
  /// enter().
  void leave() noexcept { jump(inside_, outside_, false); }

  [[nodiscard]] const guarded_stack& memory() const noexcept { return stack_; }

private:
  /// The saved state of one of the two stacks while the other one runs.
  struct side {
    saved_registers registers;
    const void* stack_bottom = nullptr;  // These two are for AddressSanitizer.
    std::size_t stack_bytes = 0;
    void* tsan_fiber = nullptr;
  };

  /// The layout of __cxa_eh_globals in the Itanium C++ ABI.
  struct exception_state {
    void* caught = nullptr;
    unsigned uncaught = 0;
  };

  static void launch() noexcept;
  static void jump(side& from, side& to, bool is_last) noexcept;
  static void finish_switch(side& came_from, void* fake_stack) noexcept;

  guarded_stack stack_;
  entry_point entry_;
  void* argument_;
  side inside_;
  side outside_;
  exception_state exceptions_;  // Belongs to the side that is not running.
};

}  // namespace forkline::detail
