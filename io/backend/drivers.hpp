// Makes the drivers of each backend. A runtime has one driver for each worker.
#pragma once

#include "io/core/io_driver.hpp"

#include <string>
#include <vector>

namespace forkline::detail {

using io_drivers = std::vector<std::unique_ptr<io_driver>>;

/// Throws std::system_error.
[[nodiscard]] std::unique_ptr<io_driver> make_epoll_driver();

/// Sets `description` to say what kind of rings the kernel gave. If not every worker can have a
/// ring, it throws a std::system_error that names the call that failed.
[[nodiscard]] io_drivers make_uring_drivers(std::size_t workers, std::string& description);

}  // namespace forkline::detail
