// The process_system that makes real system calls. Starting a program is in spawn.cpp.
//
// A process id names our child until the child is reaped, and may name any process after that. The
// same goes for the id of its group, once the last member has gone. So a signal is sent by id only
// while the child is unreaped. A group may outlive its leader. From Linux 6.9, a pidfd of the
// leader still reaches the group then. Elsewhere the leader is left a zombie, which keeps the id
// taken.
//
// Nothing here uses SIGCHLD, or touches the program's other children.
#include "io/backend/kernel.hpp"
#include "io/backend/spawn.hpp"
#include "io/backend/unique_fd.hpp"
#include "io/core/process_system.hpp"
#include "runtime/base/immortal.hpp"
#include "runtime/base/signal_table.hpp"
#include "runtime/base/thread.hpp"

#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <new>

namespace forkline::detail {
namespace {

/// PIDFD_SIGNAL_PROCESS_GROUP, which older headers lack.
constexpr unsigned whole_group = 1U << 2U;

/// The C library's text for ECHILD, "No child processes", does not name the cause.
class lost_status_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "forkline.process"; }
  std::string message(int /*code*/) const override {
    return "the child's exit status is lost, because SIGCHLD is ignored or other code reaped it";
  }
  std::error_condition default_error_condition(int /*code*/) const noexcept override {
    return std::errc::no_child_process;
  }
};

constinit immortal<lost_status_category> lost_status(std::in_place);

/// Calls waitid(). If the child is still running, `si_pid` is 0.
result<siginfo_t> wait_for_exit(pid_t id, int flags) noexcept {
  siginfo_t info{};
  while (::waitid(P_PID, id, &info, WEXITED | flags) != 0) {
    if (errno == ECHILD) return std::error_code(ECHILD, lost_status.value);
    if (errno != EINTR) return errno_code(errno);
  }
  return info;
}

/// Returns what prevented the thread from starting.
template <class F>
result<> run_detached(const char* name, F body) noexcept {
  try {
    thread helper;
    helper.start(name, 0, std::move(body));
    helper.detach();
    return {};
  } catch (const std::system_error& failure) {
    return failure.code();
  } catch (const std::bad_alloc&) {
    return errno_code(ENOMEM);
  }
}

class kernel_child final : public started_child {
public:
  kernel_child() = default;
  kernel_child(const kernel_child&) = delete;
  kernel_child& operator=(const kernel_child&) = delete;

  ~kernel_child() override {
    if (!is_unreaped_ || parent_ != this_process()) return;
    const result<siginfo_t> ended = wait_for_exit(id_, WNOHANG);
    if (!ended || ended->si_pid != 0) return;
    // Even a killed process may take long to exit, and there may be no runtime to wait in.
    const auto reap = [id = id_] { static_cast<void>(wait_for_exit(id, 0)); };
    if (!run_detached("reaper", reap) && was_killed_) reap();
  }

  void take(pid_t id, bool leads_group) noexcept {
    id_ = id;
    is_unreaped_ = true;
    leads_group_ = leads_group;
    if (!leads_group) return;
    group_ = open_pidfd();
    if (group_ && !signal_group_by_pidfd(0)) group_ = unique_fd();
  }

  pid_t id() const noexcept override { return id_; }

  result<io_handle> watch() noexcept override {
    unique_fd pidfd = open_pidfd();
    if (!pidfd) return watch_on_thread();
    return io_handle::own(kernel_system(), pidfd.release(), descriptor_kind::blocking);
  }

  result<exit_status> collect() noexcept override {
    const bool keeps_zombie = leads_group_ && !group_;
    const result<siginfo_t> ended = wait_for_exit(id_, keeps_zombie ? WNOWAIT : 0);
    is_unreaped_ = ended && keeps_zombie;
    if (!ended) return ended.error();
    if (ended->si_code == CLD_EXITED) return exit_status{.code = ended->si_status};
    return exit_status{.signal = ended->si_status};
  }

  result<> send_signal(int number) noexcept override {
    result<> sent = errno_code(ESRCH);
    const bool has_id = is_ours();
    if (group_) {
      sent = signal_group_by_pidfd(number);
    } else if (has_id && leads_group_) {
      sent = status_of(::kill(-id_, number));
    }
    // A leader may have moved to another group.
    if (has_id && (!leads_group_ || ::getpgid(id_) != id_)) sent = status_of(::kill(id_, number));
    if (sent && number == SIGKILL) was_killed_ = true;
    return sent;
  }

private:
  /// The program may have reaped the child behind our back, as ignoring SIGCHLD does.
  bool is_ours() noexcept {
    is_unreaped_ = is_unreaped_ && wait_for_exit(id_, WNOHANG | WNOWAIT).has_value();
    return is_unreaped_;
  }

  /// Checking afterwards proves that the id still named the child.
  unique_fd open_pidfd() noexcept {
    unique_fd pidfd(static_cast<int>(::syscall(SYS_pidfd_open, id_, 0)));
    return is_ours() ? std::move(pidfd) : unique_fd();
  }

  result<> signal_group_by_pidfd(int number) const noexcept {
    return status_of(static_cast<int>(
        ::syscall(SYS_pidfd_send_signal, group_.get(), number, nullptr, whole_group)));
  }

  /// A thread waits for the exit without reaping, and then shuts down its end of a socket pair.
  /// Closing that end would not do, because a forked process may hold a copy.
  result<io_handle> watch_on_thread() noexcept {
    if (!is_ours()) return std::error_code(ECHILD, lost_status.value);
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()) != 0) {
      return errno_code(errno);
    }
    unique_fd ours(ends[0]);
    const result<> started = run_detached("child-watch", [id = id_, fd = ends[1]] {
      const unique_fd theirs(fd);
      static_cast<void>(wait_for_exit(id, WNOWAIT));
      ::shutdown(fd, SHUT_WR);
    });
    if (!started) {
      ::close(ends[1]);
      return started.error();
    }
    return io_handle::own(kernel_system(), ours.release(), descriptor_kind::socket);
  }

  const pid_t parent_ = this_process();
  pid_t id_ = -1;
  bool leads_group_ = false;
  bool is_unreaped_ = false;
  bool was_killed_ = false;
  unique_fd group_;  // A pidfd of the leader, if the kernel can signal the group through it.
};

class processes final : public process_system {
  result<std::unique_ptr<started_child>> spawn(const std::vector<std::string>& arguments,
                                               const process_options& options,
                                               std::array<io_handle, 3>& pipes) override {
    // This is allocated first, so that nothing can fail once the program runs.
    auto child = std::make_unique<kernel_child>();
    const result<pid_t> id = spawn_program(kernel_system(), arguments, options, pipes);
    if (!id) return id.error();
    child->take(*id, options.own_group);
    return std::unique_ptr<started_child>(std::move(child));
  }

  std::shared_ptr<void> catch_signals(std::uint64_t mask,
                                      std::function<void(int)> on_signal) override {
    return std::make_shared<signal_subscription>(mask, std::move(on_signal));
  }
};

constinit processes the_processes;

}  // namespace

process_system& kernel_processes() noexcept { return the_processes; }

}  // namespace forkline::detail
