#include "io/backend/shared_calls.hpp"

#include "io/backend/reopen.hpp"
#include "io/backend/transfer.hpp"
#include "io/backend/unique_fd.hpp"

#include <sys/ioctl.h>
#include <sys/stat.h>

namespace forkline::detail {
namespace {

short event_of(const io_request& request) noexcept {
  return request.is_output() ? POLLOUT : POLLIN;
}

bool is_pipe(int fd) noexcept {
  struct stat status{};
  return ::fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode);
}

bool is_locked(int fd) noexcept {
  struct flock whole{};
  whole.l_type = F_WRLCK;
  return ::fcntl(fd, F_OFD_GETLK, &whole) == 0 && whole.l_type != F_UNLCK;
}

/// Returns the device number of the terminal, or 0 if `fd` is something else.
unsigned terminal_of(int fd) noexcept {
  unsigned device = 0;
  return ::isatty(fd) == 1 && ::ioctl(fd, TIOCGDEV, &device) == 0 ? device : 0;
}

/// It is empty if that is impossible. It lasts for one call, so that a descriptor which is released
/// or given to a child leaves nothing behind.
unique_fd open_again(int fd, int flags) noexcept {
  if (is_locked(fd)) return unique_fd();  // Closing it would drop this process's record locks.
  flags = (flags & (O_ACCMODE | O_DIRECT)) | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  const descriptor_path path = path_of(fd);
  if (is_pipe(fd)) return unique_fd(::open(path.data(), flags));

  const unsigned terminal = terminal_of(fd);
  if (terminal == 0 || is_terminal_master(fd)) return unique_fd();
  // After `su`, the terminal belongs to another user, but can still be opened as the controlling
  // one.
  for (const char* const name : std::array<const char*, 2>{path.data(), "/dev/tty"}) {
    unique_fd again(::open(name, flags));
    if (again && terminal_of(again.get()) == terminal) return again;
  }
  return unique_fd();
}

/// Room in a terminal can be a single byte. The master side translates nothing, and if it has any
/// room, the kernel gives it a whole buffer, which is larger than the step here.
std::int64_t write_to_terminal(int fd, const io_request& request) noexcept {
  const std::size_t step = is_terminal_master(fd) ? 256 : 1;
  const io_vectors all(request, PIPE_BUF);
  std::int64_t written = 0;
  for (const iovec& part : std::span(all.parts).first(static_cast<std::size_t>(all.count))) {
    for (const_buffer rest(part.iov_base, part.iov_len); !rest.empty();) {
      if (written != 0 && check_ready(fd, POLLOUT) != 0) return written;
      const ssize_t size = ::write(fd, rest.data(), std::min(rest.size(), step));
      if (size <= 0) return written != 0 ? written : outcome_of(size);
      written += size;
      rest = rest.after(static_cast<std::size_t>(size));
    }
  }
  return written;
}

}  // namespace

std::int64_t try_shared_transfer(int fd, const io_request& request) noexcept {
  if (io_vectors(request).count == 0) return 0;
  // These two faults are found first, because poll() might never report such a descriptor.
  const int flags = ::fcntl(fd, F_GETFL);
  if (flags < 0 || (flags & O_ACCMODE) == (request.is_output() ? O_RDONLY : O_WRONLY))
    return -EBADF;
  const bool has_offset =
      request.action != io_action::write_vector && request.offset != io_request::current_position;
  const iovec nothing{};  // qemu-user does not pass an empty list on to the kernel.
  if (has_offset && ::preadv(fd, &nothing, 1, 0) < 0 && errno == ESPIPE) return -ESPIPE;

  // Without this, a FIFO that no writer has opened yet would seem to have ended.
  if (const std::int64_t ready = check_ready(fd, event_of(request)); ready < 0) return ready;
  if ((flags & O_NONBLOCK) != 0) return transfer_bytes(fd, request, 0, largest_call_on_worker);
  const std::int64_t moved = transfer_bytes(fd, request, RWF_NOWAIT, largest_call_on_worker);
  if (moved >= 0) return moved;
  const unique_fd own = open_again(fd, flags);
  return own ? transfer_bytes(own.get(), request, 0, largest_call_on_worker) : outcome_may_block;
}

std::int64_t shared_transfer(int fd, const io_request& request) noexcept {
  if (const std::int64_t ready = check_ready(fd, event_of(request)); ready < 0) return ready;
  if (!request.is_output()) return transfer_bytes(fd, request);
  if (::isatty(fd) == 1) return write_to_terminal(fd, request);
  return transfer_bytes(fd, request, 0, is_pipe(fd) ? PIPE_BUF : SIZE_MAX);
}

}  // namespace forkline::detail
