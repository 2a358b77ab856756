// The driver that works everywhere: one epoll instance for each worker.
#pragma once

#include "io/core/io_driver.hpp"

#include <memory>

namespace forkline::detail {

/// Throws std::system_error.
[[nodiscard]] std::unique_ptr<io_driver> make_epoll_driver(
    std::shared_ptr<descriptor_registry> registry);

}  // namespace forkline::detail
