#include <forkline/detail/await/propagation.hpp>

namespace forkline::detail {

void end_with_failure(coroutine_base& caller, slot_base& failed) noexcept {
  if (failed.status() == completion_status::exception) {
    note_exception(failed.exception(), failed.site().place);
  }
  caller.out->set_failure_from(failed);
  caller.end_early();
}

}  // namespace forkline::detail
