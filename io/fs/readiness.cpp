#include "io/backend/kernel.hpp"

#include <forkline/io/async_fd.hpp>
#include <forkline/io/readiness.hpp>

namespace forkline {

std::int64_t detail::readiness_operation::prepare() noexcept {
  result<io_handle> made = current_io_system().borrow(fd_);
  if (!made) return -made.error().value();
  borrowed_ = *std::move(made);
  target = borrowed_.share();
  return 0;
}

result<async_fd> async_fd::borrow(int fd) noexcept {
  result<detail::io_handle> made = detail::current_io_system().borrow(fd);
  if (!made) return made.error();
  return async_fd(*std::move(made));
}

}  // namespace forkline
