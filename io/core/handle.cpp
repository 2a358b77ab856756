#include "io/core/descriptor.hpp"
#include "io/core/io_driver.hpp"

#include <forkline/io/detail/core/handle.hpp>

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <new>

namespace forkline::detail {

descriptor_ref::descriptor_ref(descriptor* state) noexcept : state_(state) {
  if (state != nullptr) state->retain();
}

void descriptor_ref::drop() noexcept { state_->drop(); }

descriptor_pin::descriptor_pin(descriptor_ref state) noexcept {
  if (state && state->pin()) state_ = std::move(state);
}

descriptor_pin::~descriptor_pin() {
  if (state_) state_->unpin();
}

int descriptor_pin::fd() const noexcept { return state_ ? state_->fd() : -1; }

result<io_handle> io_handle::own(int fd, descriptor_kind kind) noexcept {
  io_handle handle;
  handle.state_ = descriptor_ref(new (std::nothrow) descriptor(fd, kind));
  if (handle.state_) return handle;
  if (kind != descriptor_kind::borrowed) ::close(fd);
  return errno_code(ENOMEM);
}

result<io_handle> io_handle::adopt(int fd, descriptor_kind kind) noexcept {
  const int flags = ::fcntl(fd, F_GETFL);
  if (flags < 0 || ::fcntl(fd, F_SETFD, FD_CLOEXEC) < 0) return errno_code(errno);
  const bool must_not_block = kind == descriptor_kind::tcp || kind == descriptor_kind::socket ||
                              kind == descriptor_kind::nonblocking;
  if (must_not_block && ::fcntl(fd, F_SETFL, flags | O_NONBLOCK) < 0) return errno_code(errno);
  io_handle handle;
  handle.state_ = descriptor_ref(new (std::nothrow) descriptor(fd, kind));
  if (!handle.state_) return errno_code(ENOMEM);
  return handle;
}

int io_handle::fd() const noexcept { return state_ && !state_->is_closed() ? state_->fd() : -1; }

void io_handle::close() const noexcept {
  if (state_) state_->close();
}

result<int> io_handle::release() const {
  const admission answer = state_ ? state_->disown() : admission::closed;
  if (answer == admission::busy) {
    throw_usage_error(
        "release() while an operation is using the descriptor: await or cancel that one first");
  }
  if (answer == admission::closed) return errc::closed;
  return state_->fd();
}

void require_real_io() {
  if (this_worker().owner != nullptr && dynamic_cast<io_driver*>(&current_driver()) == nullptr) {
    throw_usage_error(real_io_in_simulation_message);
  }
}

result<> io_object::set_option(int level, int name, int value) noexcept {
  const descriptor_pin pin = handle_.pin();
  if (!pin) return errc::closed;
  if (::setsockopt(pin.fd(), level, name, &value, sizeof value) < 0) return errno_code(errno);
  return {};
}

result<int> io_object::get_option(int level, int name) const noexcept {
  const descriptor_pin pin = handle_.pin();
  if (!pin) return errc::closed;
  int value = 0;
  socklen_t size = sizeof value;
  if (::getsockopt(pin.fd(), level, name, &value, &size) < 0) return errno_code(errno);
  return value;
}

result<> io_object::set_send_buffer_size(std::size_t bytes) noexcept {
  return set_option(SOL_SOCKET, SO_SNDBUF, static_cast<int>(std::min<std::size_t>(bytes, INT_MAX)));
}

result<> io_object::set_receive_buffer_size(std::size_t bytes) noexcept {
  return set_option(SOL_SOCKET, SO_RCVBUF, static_cast<int>(std::min<std::size_t>(bytes, INT_MAX)));
}

}  // namespace forkline::detail
