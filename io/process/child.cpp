#include "io/process/child.hpp"

#include "runtime/base/thread.hpp"

#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>

namespace forkline::detail {
namespace {

result<exit_status> wait_for(pid_t id) noexcept {
  int status = 0;
  while (::waitpid(id, &status, 0) < 0) {
    if (errno != EINTR) return errno_code(errno);
  }
  if (WIFSIGNALED(status)) return exit_status{.signal = WTERMSIG(status)};
  return exit_status{.code = WEXITSTATUS(status)};
}

/// False if the program reaped it behind our back, as ignoring SIGCHLD does.
bool is_unreaped(pid_t id) noexcept {
  siginfo_t unused{};
  return ::waitid(P_PID, static_cast<id_t>(id), &unused, WEXITED | WNOHANG | WNOWAIT) == 0;
}

/// Even a killed process may take long to end, and there may be no runtime to wait in.
void reap_in_background(pid_t id) noexcept {
  const auto reap = [id] { static_cast<void>(wait_for(id)); };
  try {
    thread reaper;
    reaper.start("reaper", 0, reap);
    reaper.detach();
  } catch (...) {
    reap();
  }
}

}  // namespace

result<> child::watch(pid_t id, bool leads_group) noexcept {
  id_ = id;
  leads_group_ = leads_group;
  const auto fd = static_cast<int>(::syscall(SYS_pidfd_open, id, 0));
  if (fd < 0) return errno_code(errno == ESRCH ? ECHILD : errno);
  result<io_handle> owned = io_handle::own(fd, descriptor_kind::blocking);
  if (!owned) return owned.error();
  pidfd_ = *std::move(owned);
  return {};
}

result<exit_status> child::reap() noexcept {
  const std::lock_guard guard(mutex_);
  if (status_) return *status_;
  if (!std::exchange(is_ours_, false)) return errc::closed;
  const result<exit_status> ended = wait_for(id_);
  if (ended) status_ = *ended;
  return ended;
}

result<> child::send_signal(int number) noexcept {
  // After a fork() it is a sibling, and the mutex may be held by a thread that is missing.
  if (parent_.in_child()) return errno_code(ESRCH);
  const std::lock_guard guard(mutex_);
  if (!is_ours_ || !is_unreaped(id_)) return errno_code(ESRCH);
  if (::kill(leads_group_ ? -id_ : id_, number) < 0) return errno_code(errno);
  return {};
}

void child::let_go() noexcept {
  if (parent_.in_child()) return;
  pidfd_.close();
  const std::lock_guard guard(mutex_);
  if (std::exchange(is_ours_, false) && ::waitpid(id_, nullptr, WNOHANG) == 0) {
    reap_in_background(id_);
  }
}

}  // namespace forkline::detail
