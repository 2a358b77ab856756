#include "io/core/path_system.hpp"

#include <cerrno>

namespace forkline::detail {

result<> path_system::make_directories(const std::string& path, mode_t mode) {
  result<> made;
  if (path.empty()) return errno_code(ENOENT);
  for (std::size_t end = 0, start; (start = path.find_first_not_of('/', end)) != path.npos;) {
    end = path.find('/', start);
    const std::string reached = path.substr(0, end);
    made = make_directory(reached, mode);
    if (made) continue;
    // Whether it was there before or another process has just made it, a directory will do.
    const result<path_info> found = status(reached, final_link::follow);
    if (found && found->kind == path_kind::directory) made = result<>();
    // If a file is in the way, the next step says so with ENOTDIR.
    if (!made && made.error() != std::errc::file_exists) break;
  }
  return made;
}

}  // namespace forkline::detail
