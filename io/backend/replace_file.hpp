// Replaces a file atomically and durably.
#pragma once

#include <forkline/io/buffer.hpp>
#include <forkline/result.hpp>

#include <sys/types.h>

#include <string>

namespace forkline::detail {

/// Blocks, and does what forkline::replace_file() promises.
result<> replace_durably(const std::string& path, const_buffer contents, mode_t mode);

}  // namespace forkline::detail
