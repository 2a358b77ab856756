#include "runtime/base/process_exit.hpp"

#include <sys/syscall.h>
#include <unistd.h>
#include <unwind.h>

#include <cstdint>
#include <cstdlib>

namespace forkline::detail {
namespace {

/// The process whose main thread is held, or 0. The child of a fork() is not that process.
/// It is no std::atomic, which the model checks replace with a type that cannot be global.
constinit pid_t held_process = 0;

bool is_main_thread() noexcept { return ::syscall(SYS_gettid) == ::getpid(); }

_Unwind_Reason_Code look_for_exit(_Unwind_Context* frame, void* found) {
  if (_Unwind_GetRegionStart(frame) != reinterpret_cast<std::uintptr_t>(&std::exit)) {
    return _URC_NO_REASON;
  }
  *static_cast<bool*>(found) = true;
  return _URC_END_OF_STACK;
}

}  // namespace

// An atexit() handler could not tell instead: one that a constructor registers runs only after the
// object's destructor.
bool is_exiting() noexcept {
  bool found = false;
  _Unwind_Backtrace(look_for_exit, &found);
  return found;
}

bool is_exiting_on_other_thread() noexcept { return !is_main_thread() && is_exiting(); }

// Relaxed: whatever wakes the main thread afterwards publishes the store.
void hold_main_thread() noexcept { __atomic_store_n(&held_process, ::getpid(), __ATOMIC_RELAXED); }

void stop_if_main_thread_is_held() noexcept {
  const pid_t held = __atomic_load_n(&held_process, __ATOMIC_RELAXED);
  if (held == 0 || held != ::getpid() || !is_main_thread()) return;
  while (true) ::pause();
}

}  // namespace forkline::detail
