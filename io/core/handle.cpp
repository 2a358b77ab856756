#include "io/core/descriptor.hpp"

#include <climits>
#include <new>

namespace forkline::detail {

descriptor_ref::descriptor_ref(descriptor* state) noexcept : state_(state) {
  if (state != nullptr) state->retain();
}

void descriptor_ref::drop() noexcept { state_->drop(); }

result<io_handle> io_handle::own(io_system& system, int fd, descriptor_kind kind) noexcept {
  result<io_handle> handle = adopt(system, fd, kind);
  if (!handle) system.close(fd);
  return handle;
}

result<io_handle> io_handle::adopt(io_system& system, int fd, descriptor_kind kind) noexcept {
  io_handle handle;
  handle.state_ = descriptor_ref(new (std::nothrow) descriptor(system, fd, kind));
  if (!handle.state_) return errno_code(ENOMEM);
  system.attach(*handle.state_.get());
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

result<> io_handle::set_option(int level, int name, int value) const noexcept {
  return call_pinned(state_, &io_system::set_option, level, name, {&value, sizeof value});
}

int io_object::native_handle() const noexcept {
  // The caller may set O_DIRECT. Or it may lock the file, and will then expect close() to have
  // released the lock.
  if (const descriptor_ref state = handle_.share()) state->forget_facts();
  return handle_.fd();
}

result<int> io_object::get_option(int level, int name) const noexcept {
  int value = 0;
  const result<> status =
      call_pinned(handle_.share(), &io_system::get_option, level, name, {&value, sizeof value});
  if (!status) return status.error();
  return value;
}

result<> io_object::set_send_buffer_size(std::size_t bytes) noexcept {
  return set_option(SOL_SOCKET, SO_SNDBUF, static_cast<int>(std::min<std::size_t>(bytes, INT_MAX)));
}

result<> io_object::set_receive_buffer_size(std::size_t bytes) noexcept {
  return set_option(SOL_SOCKET, SO_RCVBUF, static_cast<int>(std::min<std::size_t>(bytes, INT_MAX)));
}

}  // namespace forkline::detail
