// Makes a worker's driver.
#pragma once

#include "io/backend/call_ring.hpp"

namespace forkline::detail {

/// The io_uring backend gives it a ring, and the epoll backend gives it null. Throws
/// std::system_error.
[[nodiscard]] std::unique_ptr<io_driver> make_epoll_driver(std::unique_ptr<call_ring> ring);

}  // namespace forkline::detail
