// References to a descriptor's shared state, the handle that owns it, and the base class of every
// I/O object.
#pragma once

#include <forkline/result.hpp>

#include <cstddef>
#include <cstdint>
#include <system_error>
#include <utility>

namespace forkline::detail {

class descriptor;
class io_system;

/// How a descriptor is read and written without blocking a worker.
enum class descriptor_kind : std::uint8_t {
  tcp,          // A non-blocking TCP socket. A short read shows that it is empty.
  socket,       // Any other socket. Only accept, connect and sendfile need it to be non-blocking.
  nonblocking,  // A pipe with O_NONBLOCK.
  blocking,     // A pipe, terminal or device whose flags other processes may share.
  borrowed,     // Another library owns it, so it is only waited for, and never closed.
  file,         // Its calls may wait for a disk, which epoll cannot report.
};

[[nodiscard]] inline std::error_code errno_code(int number) noexcept {
  return {number, std::system_category()};
}

/// A counted reference that keeps a descriptor's state in memory, but does not keep it open. It may
/// be empty.
class descriptor_ref {
public:
  descriptor_ref() = default;
  explicit descriptor_ref(descriptor* state) noexcept;
  descriptor_ref(descriptor_ref&& other) noexcept : state_(std::exchange(other.state_, nullptr)) {}
  descriptor_ref& operator=(descriptor_ref&& other) noexcept {
    descriptor_ref taken(std::move(other));
    std::swap(state_, taken.state_);
    return *this;
  }
  ~descriptor_ref() {
    if (state_ != nullptr) drop();
  }

  [[nodiscard]] descriptor* get() const noexcept { return state_; }
  descriptor* operator->() const noexcept { return state_; }
  explicit operator bool() const noexcept { return state_ != nullptr; }

private:
  void drop() noexcept;

  descriptor* state_ = nullptr;
};

/// Owns a descriptor, and closes it when destroyed. An empty handle behaves as a closed one.
class io_handle {
public:
  io_handle() = default;
  io_handle(io_handle&&) noexcept = default;
  io_handle& operator=(io_handle&& other) noexcept {
    io_handle taken(std::move(other));
    std::swap(state_, taken.state_);
    return *this;
  }
  ~io_handle() {
    if (state_) close();
  }

  /// Takes ownership of `fd`, which came from `system`. If memory runs out, it closes `fd` and
  /// returns ENOMEM.
  static result<io_handle> own(io_system& system, int fd, descriptor_kind kind) noexcept;
  /// Like own(), but on failure `fd` stays open and the caller still owns it.
  static result<io_handle> adopt(io_system& system, int fd, descriptor_kind kind) noexcept;

  [[nodiscard]] descriptor_ref share() const noexcept { return descriptor_ref(state_.get()); }
  [[nodiscard]] int fd() const noexcept;
  void close() const noexcept;
  result<int> release() const;
  result<> set_option(int level, int name, int value) const noexcept;

private:
  descriptor_ref state_;
};

/// Makes a stream, socket or file from a new handle, or passes on the error.
template <class Object>
result<Object> make_io_object(result<io_handle> handle) noexcept {
  if (!handle) return handle.error();
  return Object(*std::move(handle));
}

/// Sockets, pipes and files share these members. Any thread may call them.
///
/// An object belongs to the runtime that first awaits it: awaiting it in another is a
/// `usage_error`, and it is closed when that runtime ends. A moved-from object is closed.
class io_object {
public:
  /// Closes the object, as the destructor does. An operation that has started completes with its
  /// result or with errc::closed. A listener or UDP socket has given up its port when this returns.
  /// Any other descriptor stays open for as long as a system call on it is in progress. See `file`
  /// for large files.
  void close() noexcept { handle_.close(); }
  [[nodiscard]] bool is_open() const noexcept { return handle_.fd() >= 0; }

  /// Returns the descriptor, or -1 once this is closed. This object still owns it, so do not close
  /// it.
  [[nodiscard]] int native_handle() const noexcept;

  /// Gives the descriptor to the caller, with its flags as they are, and leaves this object closed.
  /// Throws `usage_error` if an operation is in progress.
  result<int> release() { return handle_.release(); }

  /// For forkline; not for users.
  [[nodiscard]] const io_handle& handle() const noexcept { return handle_; }

protected:
  io_object() = default;
  explicit io_object(io_handle handle) noexcept : handle_(std::move(handle)) {}
  io_object(io_object&&) noexcept = default;
  io_object& operator=(io_object&&) noexcept = default;
  ~io_object() = default;

  /// These call setsockopt() and getsockopt(), for any option whose value is an int.
  result<> set_option(int level, int name, int value) noexcept {
    return handle_.set_option(level, name, value);
  }
  result<int> get_option(int level, int name) const noexcept;
  /// These set SO_SNDBUF and SO_RCVBUF. Linux doubles the value, and caps it.
  result<> set_send_buffer_size(std::size_t bytes) noexcept;
  result<> set_receive_buffer_size(std::size_t bytes) noexcept;

private:
  io_handle handle_;
};

}  // namespace forkline::detail
