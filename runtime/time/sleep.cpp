#include <forkline/sleep.hpp>

namespace forkline::detail {

bool timer_wait::arm() noexcept {
  arm_timer(end_.resolve());
  return true;
}

after_cancel timer_wait::on_cancel() noexcept {
  return disarm_timer() ? after_cancel::wake : after_cancel::nothing;
}

}  // namespace forkline::detail
