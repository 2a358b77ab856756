// Telling a shortage of resources from a bad name.
#pragma once

#include <cerrno>

namespace forkline::detail {

/// Returns true if this errno says that descriptors or memory ran out.
inline bool ran_out_of_resources(int error) noexcept {
  return error == EMFILE || error == ENFILE || error == ENOMEM || error == ENOBUFS;
}

}  // namespace forkline::detail
