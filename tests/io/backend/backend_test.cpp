// Choosing a driver, on machines that forbid or limit io_uring.
#include <forkline/when_all.hpp>

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <iostream>

#include "tests/io/support.hpp"
#include "tests/support/death.hpp"
#include "tests/support/emulation.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

// NOLINTBEGIN(concurrency-mt-unsafe): the environment changes only in a child with one thread.
namespace {

/// In a child: makes one system call fail, as a container's profile does.
void deny(unsigned call, unsigned error) {
  std::array<sock_filter, 4> rules{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{.len = rules.size(), .filter = rules.data()};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) {
    throw std::system_error(errno, std::system_category(), "seccomp");
  }
}

/// In a child: checks that sockets and timers work, and tells on stderr with which driver and why.
void serve(io_backend wanted = io_backend::automatic) {
  runtime pool({.workers = 2, .backend = wanted});
  connection link;
  const std::string bytes = pattern(100'000);
  pool.block_on(sleep_for(1ms));
  const auto ends = pool.block_on(
      when_all(echo(link.far), read_to_end(link.near), send_and_finish(link.near, bytes)));
  if (std::get<1>(ends) != bytes) throw std::runtime_error("the echo differs");
  std::cerr << (pool.backend() == io_backend::epoll ? "using epoll: " : "using io_uring: ")
            << pool.backend_reason();
}

child_end in_child(const std::function<void()>& body) {
  return run_in_child([&] {
    unsetenv("FORKLINE_BACKEND");
    body();
  });
}

child_end serve_with_variable(const char* value, io_backend wanted = io_backend::automatic) {
  return in_child([&] {
    setenv("FORKLINE_BACKEND", value, 1);
    serve(wanted);
  });
}

child_end serve_as_ordinary_user(rlim_t locked_bytes) {
  return in_child([&] {
    const rlimit limit{.rlim_cur = locked_bytes, .rlim_max = locked_bytes};
    // Root is exempt from the limit. It is counted for each user, so this is a user id that nothing
    // else uses.
    const auto unused = static_cast<uid_t>(40'000 + (getpid() % 20'000));
    if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0 || (geteuid() == 0 && setuid(unused) != 0)) {
      throw std::system_error(errno, std::system_category());
    }
    serve();
  });
}

const bool lacks_io_uring = !machine_has_io_uring();

}  // namespace
// NOLINTEND(concurrency-mt-unsafe)

TEST_CASE("the option outranks FORKLINE_BACKEND, and a bad value of that is a usage_error") {
  CHECK(serve_with_variable("epoll").said("using epoll: epoll was asked for by FORKLINE_BACKEND"));
  CHECK(serve_with_variable("io_uring", io_backend::epoll)
            .said("using epoll: epoll was asked for by runtime_options::backend"));
  CHECK(serve_with_variable("kqueue").said("\"kqueue\": set it to io_uring, epoll or automatic"));
}

TEST_CASE("io_uring is the default where it works" * doctest::skip(lacks_io_uring)) {
  CHECK(serve_with_variable("").said("using io_uring: io_uring is available"));
}

TEST_CASE("where seccomp denies io_uring, epoll is used and the reason can be read" *
          doctest::skip(lacks_io_uring)) {
  const auto check = [](unsigned call, const std::string& name, int error) {
    const child_end end = in_child([&] {
      deny(call, error);
      serve();
    });
    CAPTURE(end.stderr_text);
    CHECK(end.said("using epoll: io_uring is unavailable: " + name + ": " +
                   std::system_category().message(error)));
  };
  for (const int error : {EPERM, ENOSYS, EINVAL, ENOMEM}) {
    check(SYS_io_uring_setup, "io_uring_setup", error);
  }
  check(SYS_io_uring_enter, "io_uring_enter", EPERM);
}

TEST_CASE("asking for io_uring where it cannot be had is an error that names the remedy" *
          not_under_emulation("qemu-user refuses seccomp filters")) {
  const child_end end = in_child([] {
    deny(SYS_io_uring_setup, EPERM);
    serve(io_backend::io_uring);
  });
  CHECK(!end.succeeded());
  CHECK(end.said("runtime_options::backend asks for io_uring, but io_uring is unavailable"));
  CHECK(end.said("choose epoll or automatic"));
}

#if defined(SYS_epoll_pwait2)
TEST_CASE("epoll keeps time on a kernel without epoll_pwait2" *
          not_under_emulation("qemu-user refuses seccomp filters")) {
  const child_end end = in_child([] {
    deny(SYS_epoll_pwait2, ENOSYS);
    serve(io_backend::epoll);
  });
  CHECK(end.said("using epoll"));
}
#endif

TEST_CASE("an ordinary user with little or no locked memory can do I/O") {
  const child_end little = serve_as_ordinary_user(64 * 1024);
  CAPTURE(little.stderr_text);
  CHECK(little.succeeded());
  if (!lacks_io_uring) CHECK(little.said("see ulimit -l"));
  const child_end none = serve_as_ordinary_user(0);
  CAPTURE(none.stderr_text);
  CHECK(none.succeeded());
}
