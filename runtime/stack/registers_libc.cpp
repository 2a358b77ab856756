#include "runtime/stack/registers.hpp"

#include <ucontext.h>

#include <new>
#include <system_error>

namespace forkline::detail {

#if defined(__GLIBC__)

void saved_registers::prepare(std::span<std::byte> stack, void (*start)() noexcept) {
  const std::size_t below = stack.size() - sizeof(ucontext_t);
  auto* const first = ::new (stack.data() + below) ucontext_t;
  state_ = first;
  start_ = start;
  getcontext(first);
  first->uc_link = nullptr;
  first->uc_stack.ss_sp = stack.data();
  first->uc_stack.ss_size = below;
  makecontext(first, start_, 0);
}

// swapcontext() would carry the signal mask from one thread to another, and AddressSanitizer warns
// about it.
void saved_registers::switch_to(saved_registers& next) noexcept {
  ucontext_t own;
  volatile bool is_back = false;
  getcontext(&own);
  if (is_back) return;
  is_back = true;
  auto* const target = static_cast<ucontext_t*>(next.state_);
  target->uc_sigmask = own.uc_sigmask;
  state_ = &own;
  setcontext(target);
  state_ = nullptr;  // It returns only if it fails, which it cannot with a valid mask.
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
