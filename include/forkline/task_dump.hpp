// Task dumps, which show what every task is waiting for.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

namespace forkline {

class runtime;

/// Returns runtime::dump_tasks() for the runtime that the caller runs on. On an external thread it
/// throws `usage_error`.
[[nodiscard]] std::string dump_tasks();

/// Takes a task dump each time the process receives a signal, for as long as this object lives. It
/// has a thread of its own, so it works even if every worker is stuck. It borrows the runtime. Any
/// thread may construct or destroy it.
class [[nodiscard]] dump_on_signal {
public:
  /// `write` is called with each dump, on this object's thread, and must not destroy this object.
  /// If it throws, the exception goes to `on_error`. By default the dump is written to stderr.
  ///
  /// Throws `usage_error` if the signal cannot be caught or already has a handler, and
  /// `std::system_error` if the thread cannot be started.
  dump_on_signal(const runtime& target, int signal,
                 std::function<void(std::string_view)> write = {});
  dump_on_signal(const dump_on_signal&) = delete;
  dump_on_signal& operator=(const dump_on_signal&) = delete;
  /// Waits for any dump that is being written, and restores the signal's previous action. If a
  /// `signal_set` has been made for the same signal since, the two share it, and whichever is
  /// destroyed last restores the action.
  ~dump_on_signal();

private:
  class listener;
  std::unique_ptr<listener> listener_;
};

}  // namespace forkline
