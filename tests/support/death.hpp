// Runs code that may end its process, in a forked child.
#pragma once

#include <csignal>
#include <functional>
#include <string>
#include <string_view>

namespace forkline::testing {

struct child_end {
  int exit_code = -1;  ///< -1 if a signal ended it.
  int signal = 0;      ///< 0 if it exited; SIGALRM if it hung.
  std::string stderr_text;

  bool succeeded() const { return exit_code == 0; }
  bool aborted() const { return signal == SIGABRT; }
  bool said(std::string_view text) const { return stderr_text.find(text) != std::string::npos; }
};

/// The child exits with 0 if `body` returns. If `body` throws, the child prints the exception's
/// text and exits with 1. doctest's assertions in the child are not counted. Only the calling
/// thread exists in the child, and ThreadSanitizer lets it start more only if the parent had no
/// others, so create runtimes inside `body`.
child_end run_in_child(const std::function<void()>& body);

}  // namespace forkline::testing
