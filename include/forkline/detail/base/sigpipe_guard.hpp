// Keeps a write to a closed connection or pipe from ending the process.
#pragma once

#include <csignal>
#include <ctime>

namespace forkline::detail {

/// Discards the SIGPIPE that this thread raises, for calls that have no MSG_NOSIGNAL.
class sigpipe_guard {
public:
  sigpipe_guard() noexcept {
    sigemptyset(&sigpipe_);
    sigaddset(&sigpipe_, SIGPIPE);
    sigset_t before;
    ::pthread_sigmask(SIG_BLOCK, &sigpipe_, &before);
    was_blocked_ = sigismember(&before, SIGPIPE) == 1;
  }
  sigpipe_guard(const sigpipe_guard&) = delete;
  sigpipe_guard& operator=(const sigpipe_guard&) = delete;

  ~sigpipe_guard() {
    if (was_blocked_) return;
    // A signal may be pending without EPIPE: a call that moved some bytes first returns their
    // count.
    const timespec at_once{};
    ::sigtimedwait(&sigpipe_, nullptr, &at_once);
    ::pthread_sigmask(SIG_UNBLOCK, &sigpipe_, nullptr);
  }

private:
  sigset_t sigpipe_;
  bool was_blocked_;
};

}  // namespace forkline::detail
