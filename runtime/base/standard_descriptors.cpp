#include "runtime/base/standard_descriptors.hpp"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <initializer_list>

namespace forkline::detail {
namespace {

/// 101 is the earliest priority, so this comes before the program's static objects open anything.
[[gnu::constructor(101)]] void reserve_when_loaded() noexcept { reserve_standard_descriptors(); }

bool is_closed(int fd) noexcept { return ::fcntl(fd, F_GETFD) < 0 && errno == EBADF; }

}  // namespace

void reserve_standard_descriptors() noexcept {
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (!is_closed(standard)) continue;
    // open() takes the lowest free number. Unlike dup2(), it cannot replace a descriptor that
    // another thread has just opened.
    int filler = ::open("/dev/null", O_PATH | O_CLOEXEC);
    if (filler < 0) filler = ::open("/", O_PATH | O_CLOEXEC);
    if (filler > STDERR_FILENO) ::close(filler);
  }
}

void write_to_stderr(std::string_view text) noexcept {
  ::flockfile(stderr);
  std::fflush(stderr);
  pollfd room{.fd = ::fileno(stderr), .events = POLLOUT, .revents = 0};
  // The program may have replaced stderr with a stream that has no descriptor.
  if (room.fd < 0) std::fwrite(text.data(), 1, text.size(), stderr);
  while (room.fd >= 0 && !text.empty()) {
    const ssize_t written = ::write(room.fd, text.data(), text.size());
    if (written > 0) {
      text.remove_prefix(static_cast<std::size_t>(written));
    } else if (written < 0 && errno == EAGAIN) {
      if (::poll(&room, 1, -1) < 0 && errno != EINTR) break;
    } else if (written == 0 || errno != EINTR) {
      break;
    }
  }
  ::funlockfile(stderr);
}

}  // namespace forkline::detail
