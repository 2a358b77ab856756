// The io_uring driver: one ring for each worker.
#pragma once

#include "io/core/io_driver.hpp"

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

namespace forkline::detail {

struct uring_drivers {
  std::vector<std::unique_ptr<io_driver>> drivers;
  std::string description;
};

/// Throws std::system_error, naming the call that failed, if not every worker can have a ring.
[[nodiscard]] uring_drivers make_uring_drivers(const std::shared_ptr<descriptor_registry>& registry,
                                               std::size_t workers);

}  // namespace forkline::detail
