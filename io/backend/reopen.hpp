// Opening a pipe or a terminal again, which gives it flags that no other process shares.
#pragma once

#include <sys/ioctl.h>

#include <array>
#include <cstdio>

namespace forkline::detail {

/// Such a descriptor must not be opened again, because that would make a new pseudo-terminal.
[[nodiscard]] inline bool is_terminal_master(int fd) noexcept {
  unsigned number = 0;
  return ::ioctl(fd, TIOCGPTN, &number) == 0;
}

using descriptor_path = std::array<char, sizeof "/proc/thread-self/fd/-2147483648">;

/// Returns a path that leads to what `fd` has open.
[[nodiscard]] inline descriptor_path path_of(int fd) noexcept {
  descriptor_path path{};
  std::snprintf(path.data(), path.size(), "/proc/thread-self/fd/%d", fd);
  return path;
}

}  // namespace forkline::detail
