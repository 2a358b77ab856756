// Ownership of what opendir() returns.
#pragma once

#include <dirent.h>

#include <memory>

namespace forkline::detail {

struct close_directory {
  void operator()(DIR* listing) const noexcept { ::closedir(listing); }
};

using unique_directory = std::unique_ptr<DIR, close_directory>;

}  // namespace forkline::detail
