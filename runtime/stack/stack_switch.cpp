#include "runtime/stack/stack_switch.hpp"

#include <utility>

#include "runtime/stack/exception_globals.hpp"

// Each weak symbol is non-null if any part of the program was built with its sanitizer.
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void** fake_stack, const void* bottom,
                                                  std::size_t bytes);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void* fake_stack, const void** old_bottom,
                                                   std::size_t* old_bytes);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void __tsan_destroy_fiber(void* fiber);
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
}

namespace forkline::detail {
namespace {

thread_local constinit stack_switch* last_entered = nullptr;

}  // namespace

void stack_switch::launch() noexcept {
  stack_switch& self = *last_entered;
  finish_switch(self.outside_, nullptr);
  self.entry_(self.argument_);
  jump(self.inside_, self.outside_, true);
}

stack_switch::stack_switch(std::size_t stack_bytes, entry_point entry, void* argument)
    : stack_(stack_bytes), entry_(entry), argument_(argument) {
  const std::span<std::byte> memory = stack_.usable();
  inside_.stack_bottom = memory.data();
  inside_.stack_bytes = memory.size();
  inside_.registers.prepare(memory, launch);
  if (&__tsan_create_fiber != nullptr) inside_.tsan_fiber = __tsan_create_fiber(0);
}

stack_switch::~stack_switch() {
  if (&__tsan_destroy_fiber != nullptr) __tsan_destroy_fiber(inside_.tsan_fiber);
}

// This is not inlined, so that no caller can cache the address of one thread's exception state and
// use it on another thread.
[[gnu::noinline]] void stack_switch::enter() noexcept {
  auto& of_this_thread = *reinterpret_cast<exception_state*>(abi::__cxa_get_globals());
  if (&__tsan_get_current_fiber != nullptr) {
    outside_.tsan_fiber = __tsan_get_current_fiber();
  }
  std::swap(of_this_thread, exceptions_);
  last_entered = this;
  jump(outside_, inside_, false);
  std::swap(of_this_thread, exceptions_);
}

[[gnu::no_sanitize_address]] void stack_switch::jump(side& from, side& to, bool is_last) noexcept {
  void* fake_stack = nullptr;
  if (&__sanitizer_start_switch_fiber != nullptr) {
    // Passing null frees AddressSanitizer's fake stack, so this function must keep no locals on it.
    __sanitizer_start_switch_fiber(is_last ? nullptr : &fake_stack, to.stack_bottom,
                                   to.stack_bytes);
  }
  // No function may return between this call and the jump: ThreadSanitizer would pop that frame
  // from the other side's call stack.
  if (&__tsan_switch_to_fiber != nullptr) __tsan_switch_to_fiber(to.tsan_fiber, 0);
  from.registers.switch_to(to.registers);
  finish_switch(to, fake_stack);
}

void stack_switch::finish_switch(side& came_from, void* fake_stack) noexcept {
  if (&__sanitizer_finish_switch_fiber != nullptr) {
    __sanitizer_finish_switch_fiber(fake_stack, &came_from.stack_bottom, &came_from.stack_bytes);
  }
}

}  // namespace forkline::detail
