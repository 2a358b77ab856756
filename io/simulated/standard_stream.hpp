// The standard input, output and error of a simulated process.
#pragma once

#include "io/simulated/open_file.hpp"

namespace forkline::detail {

class machine;

/// `fd` is 0, 1 or 2. The input is empty. The other two go to std::cout and std::cerr, as the
/// process's other output does, and into the story.
[[nodiscard]] open_file_ptr open_standard_stream(machine& host, int fd);

}  // namespace forkline::detail
