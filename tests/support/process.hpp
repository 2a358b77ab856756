// Counts the descriptors and threads of the test's own process.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstddef>
#include <filesystem>
#include <iterator>
#include <string>

namespace forkline::testing {

/// UBSan probes memory through a short-lived pipe, on whichever thread first meets a type. Such a
/// pipe can be inherited, unlike any of forkline's, and does not count as open.
inline bool counts_as_open(int fd) {
  struct stat status{};
  if (::fstat(fd, &status) != 0) return false;
  return !S_ISFIFO(status.st_mode) || ::fcntl(fd, F_GETFD) == FD_CLOEXEC;
}

inline std::size_t open_descriptors() {
  return static_cast<std::size_t>(std::ranges::count_if(
      std::filesystem::directory_iterator("/proc/self/fd"),
      [](const auto& entry) { return counts_as_open(std::stoi(entry.path().filename())); }));
}

/// A thread stays in /proc for a moment after it has been joined.
inline std::size_t listed_threads() {
  return static_cast<std::size_t>(
      std::ranges::distance(std::filesystem::directory_iterator("/proc/self/task")));
}

}  // namespace forkline::testing
