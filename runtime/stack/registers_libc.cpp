#include "runtime/stack/registers.hpp"

#include <system_error>

namespace forkline::detail {

#if defined(__GLIBC__)

void saved_registers::prepare(std::span<std::byte> stack, void (*start)() noexcept) {
  getcontext(&state_);
  state_.uc_link = nullptr;
  state_.uc_stack = {.ss_sp = stack.data(), .ss_flags = 0, .ss_size = stack.size()};
  makecontext(&state_, start, 0);
}

// swapcontext() would carry the signal mask from one thread to another, and AddressSanitizer warns
// about it.
void saved_registers::switch_to(saved_registers& next) noexcept {
  volatile bool is_back = false;
  getcontext(&state_);
  if (is_back) return;
  is_back = true;
  next.state_.uc_sigmask = state_.uc_sigmask;
  setcontext(&next.state_);
}

#else  // musl declares those functions, but does not define them.

void saved_registers::prepare(std::span<std::byte>, void (*)() noexcept) {
  throw std::system_error(std::make_error_code(std::errc::function_not_supported),
                          "compute needs a stack of its own, and this C library has no "
                          "makecontext: build forkline with Boost.Context (-Dfibers=enabled)");
}

void saved_registers::switch_to(saved_registers&) noexcept {}

#endif

}  // namespace forkline::detail
