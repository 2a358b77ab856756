// Says on stderr why the process dies, if it does so by running into the guard of a stack.
//
// The first of these objects installs a handler for SIGSEGV, which stays. After the message, and
// for every other fault, that handler does what the earlier disposition would have done.
#pragma once

#include <string_view>

#include "runtime/stack/guarded_stack.hpp"

namespace forkline::detail {

/// It belongs to the thread that makes it, which may have only one.
class overflow_notice {
public:
  /// Gives the thread a stack for signal handlers, unless it has one. Throws std::system_error.
  explicit overflow_notice(std::string_view message);
  ~overflow_notice();

  /// Names the stack on which the thread is about to run, or null once it has left that.
  void watch(const guarded_stack* stack) noexcept { watched_ = stack; }

private:
  struct handler;

  std::string_view message_;
  const guarded_stack* watched_ = nullptr;
  guarded_stack signal_stack_;
};

}  // namespace forkline::detail
