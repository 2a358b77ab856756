// exit() destroys static objects on the thread that calls it, while the other threads keep running.
// That thread may be one that a static runtime or pool would wait for. Meanwhile the main thread
// may be blocked on a task. If the destructor cancelled that task, main() would throw or return,
// and end the process a second time with another status.
#pragma once

namespace forkline::detail {

/// Returns true if the calling thread is inside exit(). It searches the stack, so it returns false
/// if the C library has no unwind tables.
[[nodiscard]] bool is_exiting() noexcept;
/// The same, but it returns false on the main thread.
[[nodiscard]] bool is_exiting_on_other_thread() noexcept;

/// From this call on, stop_if_main_thread_is_held() never returns on the main thread.
void hold_main_thread() noexcept;
void stop_if_main_thread_is_held() noexcept;

}  // namespace forkline::detail
