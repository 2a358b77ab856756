#include "io/core/system_call.hpp"

#include <forkline/io/pipe.hpp>

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>

namespace forkline {
namespace {

using detail::descriptor_kind;
using detail::errno_code;
using detail::io_handle;

template <class End>
result<End> end_from(result<io_handle> handle) noexcept {
  if (!handle) return handle.error();
  return End(*std::move(handle));
}

result<io_handle> duplicate(int standard) noexcept {
  const int fd = detail::duplicate_above_standard(standard);
  if (fd < 0) return errno_code(errno);
  return io_handle::own(fd, detail::kind_of_unknown(fd));
}

}  // namespace

result<pipe_reader> pipe_reader::adopt(int fd) noexcept {
  return end_from<pipe_reader>(io_handle::adopt(fd, detail::kind_of_unknown(fd)));
}

result<pipe_writer> pipe_writer::adopt(int fd) noexcept {
  return end_from<pipe_writer>(io_handle::adopt(fd, detail::kind_of_unknown(fd)));
}

result<> pipe_writer::shutdown_write() noexcept {
  if (!is_open()) return errc::closed;
  close();
  return {};
}

result<std::pair<pipe_reader, pipe_writer>> make_pipe() noexcept {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) < 0) return errno_code(errno);
  auto reading = io_handle::own(ends[0], descriptor_kind::nonblocking);
  auto writing = io_handle::own(ends[1], descriptor_kind::nonblocking);
  if (!reading || !writing) return errno_code(ENOMEM);
  return std::pair(pipe_reader(*std::move(reading)), pipe_writer(*std::move(writing)));
}

result<pipe_reader> standard_input() noexcept {
  return end_from<pipe_reader>(duplicate(STDIN_FILENO));
}

result<pipe_writer> standard_output() noexcept {
  return end_from<pipe_writer>(duplicate(STDOUT_FILENO));
}

result<pipe_writer> standard_error() noexcept {
  return end_from<pipe_writer>(duplicate(STDERR_FILENO));
}

}  // namespace forkline
