// What a descriptor of a simulation refers to: a socket, an end of a pipe, or a file.
#pragma once

#include "io/core/descriptor.hpp"

#include <cerrno>
#include <cstdint>
#include <memory>

namespace forkline::detail {

class simulated_system;

/// The members do what those of the same names in io_system do. By default they fail as the kernel
/// does for the wrong kind of descriptor.
///
/// Whatever has an effect on others belongs in close(), and not in the destructor, which may run
/// after the simulation has ended.
class open_file {
public:
  virtual ~open_file() = default;

  /// After -EAGAIN, it must call notify() once the call may succeed. After `outcome_for_driver`,
  /// perform_blocking() is called when delay_of() has passed, unless the process dies first.
  virtual std::int64_t perform(const io_request& request) = 0;
  [[nodiscard]] virtual duration delay_of(const io_request&) const { return {}; }
  virtual std::int64_t perform_blocking(const io_request& request) { return perform(request); }

  /// The descriptor has been closed, or its process was killed. Only one of close() and
  /// lose_power() is called, once, and no other member after that.
  virtual void close() {}
  /// The host has crashed, so nothing more may be sent.
  virtual void lose_power() {}

  virtual result<> bind(const_buffer) { return errno_code(ENOTSOCK); }
  virtual result<> listen(int) { return errno_code(ENOTSOCK); }
  virtual result<> connect(const_buffer) { return errno_code(ENOTSOCK); }
  virtual result<> shutdown_write() { return errno_code(ENOTSOCK); }
  virtual result<> set_option(int, int, const_buffer) { return errno_code(ENOTSOCK); }
  virtual result<> get_option(int, int, mutable_buffer) { return errno_code(ENOTSOCK); }
  virtual result<sockaddr_storage> socket_name(bool) { return errno_code(ENOTSOCK); }
  [[nodiscard]] virtual bool has_backlog() const { return false; }

  virtual result<std::uint64_t> size() { return std::uint64_t{0}; }
  virtual result<> resize(off_t) { return errno_code(EINVAL); }

  /// Does what an event of epoll does: it wakes the operations that wait in these directions. Pass
  /// `boundary` with the end of a stream or an error. Without a descriptor, it does nothing.
  void notify(ready_events events) const noexcept {
    if (!state_) return;
    entry_list ready;
    state_->report(events, ready, nullptr);
    wake_all(ready);
  }

protected:
  /// Gives a descriptor to a connection that this listener has accepted, and returns its number.
  [[nodiscard]] int install_accepted(std::shared_ptr<open_file> connection) const;

private:
  friend simulated_system;

  // These are set while it has a descriptor.
  simulated_system* system_ = nullptr;
  descriptor_ref state_;
};

using open_file_ptr = std::shared_ptr<open_file>;

}  // namespace forkline::detail
