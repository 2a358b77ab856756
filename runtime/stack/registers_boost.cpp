// This file uses Boost's low-level fcontext switch. Boost's fiber class also switches stacks when
// it is constructed and when it finishes, and there is no way to tell the sanitizers about those
// switches.
#include "runtime/stack/registers.hpp"

#include <boost/context/detail/fcontext.hpp>

namespace forkline::detail {

namespace fcontext = boost::context::detail;

/// Boost gives the state of the side that was left to the side that continues, which stores it.
struct saved_registers::transfer {
  static const transfer& receive(fcontext::transfer_t arrived) noexcept {
    const auto& sides = *static_cast<const transfer*>(arrived.data);
    sides.from->state_ = arrived.fctx;
    return sides;
  }
  static void launch(fcontext::transfer_t first) noexcept { receive(first).to->start_(); }

  saved_registers* from;
  saved_registers* to;
};

void saved_registers::prepare(std::span<std::byte> stack, void (*start)() noexcept) {
  start_ = start;
  state_ = fcontext::make_fcontext(stack.data() + stack.size(), stack.size(), transfer::launch);
}

void saved_registers::switch_to(saved_registers& next) noexcept {
  transfer sides{this, &next};
  transfer::receive(fcontext::jump_fcontext(next.state_, &sides));
}

}  // namespace forkline::detail
