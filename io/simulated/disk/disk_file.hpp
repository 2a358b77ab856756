// An open file or directory of a simulated disk.
#pragma once

#include "io/simulated/open_file.hpp"

#include <string>

namespace forkline::detail {

class volume;

/// Does what io_system::open_file() does.
[[nodiscard]] result<open_file_ptr> open_disk_file(volume& disk, std::string path, int flags,
                                                   mode_t mode);

}  // namespace forkline::detail
