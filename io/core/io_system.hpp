// The one interface through which the I/O layer makes system calls.
//
// Its implementation for the kernel is in io/backend/kernel.cpp, and a simulation's is in
// io/simulated/system.cpp. Only the drivers bypass it, for the calls by which they wait and are
// woken.
//
// A descriptor remembers the system that it came from, and its operations and its close go there,
// on whatever thread. Other code asks current_io_system(). That function is in io/backend, above
// this layer, so io/core is always told which system to use.
#pragma once

#include <forkline/io/buffer.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <sys/socket.h>
#include <sys/types.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

namespace forkline::detail {

class path_system;
class process_system;

using handle_pair = std::pair<io_handle, io_handle>;

enum class socket_role : std::uint8_t { connection, listener };

[[nodiscard]] inline bool is_socket(descriptor_kind kind) noexcept {
  return kind == descriptor_kind::tcp || kind == descriptor_kind::socket;
}

/// The most bytes of a file or device that a worker copies in one call. That takes about 100 µs if
/// the memory is new.
inline constexpr std::size_t largest_call_on_worker = 256 << 10;

/// Any thread may call any member. A system must outlive the descriptors that came from it.
/// A socket's `name` is the bytes of a sockaddr.
class io_system {
public:
  [[nodiscard]] virtual bool is_simulated() const noexcept { return false; }
  /// Is told of the state that has just been made for one of this system's descriptors.
  virtual void attach(descriptor& /*made*/) noexcept {}

  // Making descriptors. All of them are close-on-exec.

  /// The socket is non-blocking. A TCP socket starts with TCP_NODELAY.
  virtual result<io_handle> open_socket(int family, int type) noexcept = 0;
  /// Returns two non-blocking Unix stream sockets that are connected to each other.
  virtual result<handle_pair> open_socket_pair() noexcept = 0;
  /// Returns the reading end and then the writing end, both non-blocking.
  virtual result<handle_pair> open_pipe() noexcept = 0;
  /// May wait for the disk. With O_NONBLOCK in `flags`, it does not wait for a FIFO or a terminal.
  virtual result<io_handle> open_file(const char* path, int flags, mode_t mode) noexcept = 0;
  /// Opens a regular file for reading, if that is sure not to wait. Otherwise the handle is empty.
  virtual io_handle open_cached_file(const char* path) noexcept = 0;
  /// Duplicates a descriptor that other processes may share, and leaves its flags alone.
  virtual result<io_handle> duplicate(int fd) noexcept = 0;
  /// Makes a handle through which to wait for a descriptor that stays the caller's.
  virtual result<io_handle> borrow(int fd) noexcept = 0;
  /// Takes over a user's descriptor of any kind, and makes a socket non-blocking. On failure the
  /// caller still owns it.
  virtual result<io_handle> adopt(int fd) noexcept = 0;
  /// Like adopt(), but checks that `fd` is the expected kind of socket.
  /// A `family` of AF_INET accepts AF_INET6 too.
  virtual result<io_handle> adopt_socket(int fd, int family, int type,
                                         socket_role role) noexcept = 0;

  // Calls on a descriptor. The caller keeps it open meanwhile: see call_pinned().

  /// Makes one attempt at the request, and returns an outcome (see io_operation.hpp). It never
  /// blocks. A write to a socket is async-signal-safe.
  virtual std::int64_t perform(int fd, descriptor_kind kind,
                               const io_request& request) noexcept = 0;
  /// Makes a call for which perform() has returned `outcome_may_block` or one below it.
  virtual std::int64_t perform_blocking(int fd, descriptor_kind kind,
                                        const io_request& request) noexcept = 0;
  /// Returns an outcome. It may wait for the disk, and never raises SIGPIPE. EINVAL means that
  /// the bytes must be copied instead.
  virtual std::int64_t send_file(int fd, int file, off_t offset, std::size_t size) noexcept = 0;
  virtual void close(int fd) noexcept = 0;
  /// Like close(), but on a worker it leaves a close that would take long to another thread.
  virtual void close_file(int fd, bool was_emptied) noexcept = 0;

  virtual result<> bind(int fd, const_buffer name) noexcept = 0;
  virtual result<> listen(int fd, int backlog) noexcept = 0;
  /// Connects a datagram socket, which never has to wait. A stream socket uses perform().
  virtual result<> connect(int fd, const_buffer name) noexcept = 0;
  virtual result<> shutdown_write(int fd) noexcept = 0;
  virtual result<> set_option(int fd, int level, int option, const_buffer value) noexcept = 0;
  virtual result<> get_option(int fd, int level, int option, mutable_buffer value) noexcept = 0;
  /// Returns the socket's own name, or its peer's.
  virtual result<sockaddr_storage> socket_name(int fd, bool of_peer) noexcept = 0;
  /// Returns true if the socket is still listening, and a client is waiting to be accepted.
  virtual bool has_backlog(int fd) noexcept = 0;

  virtual result<std::uint64_t> file_size(int fd) noexcept = 0;
  /// Returns the size that the kernel last knew, without waiting, or 0.
  virtual result<std::uint64_t> cached_file_size(int fd) noexcept = 0;
  virtual result<> resize_file(int fd, off_t size) noexcept = 0;

  // Names.

  /// Blocks, and appends the host's addresses to `found`. Like getaddrinfo(), it returns 0 or an
  /// EAI_ code, and sets errno for EAI_SYSTEM.
  virtual int resolve(const char* host, std::vector<sockaddr_storage>& found) = 0;
  /// Returns 0 if no network interface has this name.
  virtual unsigned interface_index(const char* name) noexcept = 0;

  [[nodiscard]] virtual process_system& processes() noexcept = 0;
  [[nodiscard]] virtual path_system& paths() noexcept = 0;

protected:
  ~io_system() = default;
};

/// The kernel would take the zero for the end of the text, and so work on another file or name.
[[nodiscard]] inline bool has_zero_byte(std::string_view text) noexcept {
  return text.find('\0') != std::string_view::npos;
}

/// Saturates, so that a huge position is refused instead of being taken for `current_position`.
[[nodiscard]] inline std::int64_t to_offset(std::uint64_t position) noexcept {
  return static_cast<std::int64_t>(std::min<std::uint64_t>(position, INT64_MAX));
}

}  // namespace forkline::detail
