#include "io/backend/kernel.hpp"

#include <forkline/io/readiness.hpp>

namespace forkline::detail {

std::int64_t readiness_operation::prepare() noexcept {
  if (fd_ < 0) return -EBADF;  // poll() would ignore it, and never report anything.
  result<io_handle> made = io_handle::adopt(current_io_system(), fd_, descriptor_kind::borrowed);
  if (!made) return -made.error().value();
  borrowed_ = *std::move(made);
  target = borrowed_.share();
  return 0;
}

}  // namespace forkline::detail
