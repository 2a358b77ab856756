// Changes the subject's descriptors, signals, limits, system calls and namespaces.
#include "tests/io/life/steps.hpp"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstddef>

namespace forkline::testing {
namespace {

void deny(const std::string& call, unsigned error) {
  const std::map<std::string, unsigned> numbers{{"clone3", SYS_clone3},
                                                {"epoll_create1", SYS_epoll_create1},
                                                {"epoll_pwait2", SYS_epoll_pwait2},
                                                {"eventfd2", SYS_eventfd2},
                                                {"io_uring_enter", SYS_io_uring_enter},
                                                {"io_uring_register", SYS_io_uring_register},
                                                {"io_uring_setup", SYS_io_uring_setup},
                                                {"membarrier", SYS_membarrier},
                                                {"openat2", SYS_openat2},
                                                {"pidfd_open", SYS_pidfd_open},
                                                {"pidfd_send_signal", SYS_pidfd_send_signal},
                                                {"prctl", SYS_prctl},
                                                {"preadv2", SYS_preadv2},
                                                {"pwritev2", SYS_pwritev2},
                                                {"sched_getaffinity", SYS_sched_getaffinity},
                                                {"sched_setaffinity", SYS_sched_setaffinity},
                                                {"statx", SYS_statx},
                                                {"timerfd_create", SYS_timerfd_create},
                                                {"timerfd_settime", SYS_timerfd_settime}};
  std::array<sock_filter, 4> code{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                   BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, numbers.at(call), 0, 1),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog filter{.len = code.size(), .filter = code.data()};
  skip_unless(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

step_table::mapped_type limit(decltype(RLIMIT_AS) resource) {
  return [resource](const std::string& value) {
    const rlimit both{std::stoul(value), std::stoul(value)};
    skip_unless(setrlimit(resource, &both) == 0);
  };
}

void enter_namespace(int kind) {
  skip_unless(unshare(geteuid() == 0 ? kind : kind | CLONE_NEWUSER) == 0);
}

/// Only the subject's own mount namespace changes.
void hide_proc_and_sys(const std::string& /*unused*/) {
  enter_namespace(CLONE_NEWNS);
  skip_unless(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0);
  for (const char* path : {"/proc", "/sys"}) skip_unless(mount("none", path, "tmpfs", 0, "") == 0);
}

/// The child takes the remaining steps, and the parent ends as the child does.
void continue_in_child(const std::string& /*unused*/) {
  const pid_t child = fork();
  expect(child >= 0, "a child");
  if (child == 0) return;
  int status = 0;
  expect(waitpid(child, &status, 0) == child && WIFEXITED(status), "the child to exit");
  std::_Exit(WEXITSTATUS(status));
}

void block_signals(const std::string& /*unused*/) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
}

}  // namespace

step_table surroundings() {
  using text = const std::string&;
  return {
      {"close",
       [](text digits) {
         for (const char digit : digits) close(digit - '0');
       }},
      {"nonblocking", [](text fd) { fcntl(std::stoi(fd), F_SETFL, O_NONBLOCK); }},
      {"ignore", [](text number) { std::signal(std::stoi(number), SIG_IGN); }},
      {"block_signals", block_signals},
      {"eperm", [](text call) { deny(call, EPERM); }},
      {"enosys", [](text call) { deny(call, ENOSYS); }},
      {"address_space", limit(RLIMIT_AS)},
      {"descriptors", limit(RLIMIT_NOFILE)},
      {"locked_memory", limit(RLIMIT_MEMLOCK)},
      {"stack", limit(RLIMIT_STACK)},
      {"threads", limit(RLIMIT_NPROC)},
      // Root is exempt from the limits on threads and locked memory.
      {"unprivileged", [](text) { skip_unless(geteuid() != 0 || setuid(65534) == 0); }},
      {"no_proc", hide_proc_and_sys},
      {"fork", continue_in_child},
      {"setsid", [](text) { expect(setsid() > 0, "a new session"); }},
      {"pid_1",
       [](text) {
         enter_namespace(CLONE_NEWPID);
         continue_in_child("");
         expect(getpid() == 1, "to be process 1");
       }},
  };
}

}  // namespace forkline::testing
