#include "tests/support/death.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <array>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace forkline::testing {
namespace {

// This is below the watchdog's limit, so that a hung child never outlives its test.
constexpr unsigned child_limit_seconds = 60;

[[noreturn]] void be_child(const std::function<void()>& body, int stderr_fd) {
  ::dup2(stderr_fd, STDERR_FILENO);
  // doctest's signal handlers would report the child's death as a failed case.
  for (const int signal : {SIGABRT, SIGSEGV, SIGILL, SIGFPE, SIGINT, SIGTERM, SIGALRM}) {
    std::signal(signal, SIG_DFL);
  }
  const rlimit no_core{};
  ::setrlimit(RLIMIT_CORE, &no_core);
  ::alarm(child_limit_seconds);
  try {
    body();
    std::_Exit(0);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "exception: %s\n", error.what());
  } catch (...) {
    std::fputs("exception of unknown type\n", stderr);
  }
  std::_Exit(1);
}

std::string read_to_end(int fd) {
  std::string text;
  std::array<char, 4096> chunk;
  for (;;) {
    const ssize_t count = ::read(fd, chunk.data(), chunk.size());
    if (count > 0) {
      text.append(chunk.data(), static_cast<std::size_t>(count));
    } else if (count == 0 || errno != EINTR) {
      return text;
    }
  }
}

[[noreturn]] void throw_errno(const char* call) {
  throw std::system_error(errno, std::system_category(), call);
}

}  // namespace

child_end run_in_child(const std::function<void()>& body) {
  std::array<int, 2> pipe_ends;
  if (::pipe2(pipe_ends.data(), O_CLOEXEC) != 0) throw_errno("pipe2");
  std::fflush(nullptr);
  const pid_t child = ::fork();
  if (child < 0) throw_errno("fork");
  if (child == 0) be_child(body, pipe_ends[1]);

  ::close(pipe_ends[1]);
  child_end end;
  end.stderr_text = read_to_end(pipe_ends[0]);
  ::close(pipe_ends[0]);

  int status = 0;
  while (::waitpid(child, &status, 0) < 0) {
    if (errno != EINTR) throw_errno("waitpid");
  }
  if (WIFEXITED(status)) end.exit_code = WEXITSTATUS(status);
  if (WIFSIGNALED(status)) end.signal = WTERMSIG(status);
  return end;
}

}  // namespace forkline::testing
