#include "io/backend/kernel.hpp"

#include <forkline/io/pipe.hpp>

#include <unistd.h>

namespace forkline {

using detail::current_io_system;
using detail::make_io_object;

result<pipe_reader> pipe_reader::adopt(int fd) noexcept {
  return make_io_object<pipe_reader>(current_io_system().adopt(fd));
}

result<pipe_writer> pipe_writer::adopt(int fd) noexcept {
  return make_io_object<pipe_writer>(current_io_system().adopt(fd));
}

result<> pipe_writer::shutdown_write() noexcept {
  if (!is_open()) return errc::closed;
  close();
  return {};
}

result<std::pair<pipe_reader, pipe_writer>> make_pipe() noexcept {
  result<detail::handle_pair> ends = current_io_system().open_pipe();
  if (!ends) return ends.error();
  return std::pair(pipe_reader(std::move(ends->first)), pipe_writer(std::move(ends->second)));
}

result<pipe_reader> standard_input() noexcept {
  return make_io_object<pipe_reader>(current_io_system().duplicate(STDIN_FILENO));
}

result<pipe_writer> standard_output() noexcept {
  return make_io_object<pipe_writer>(current_io_system().duplicate(STDOUT_FILENO));
}

result<pipe_writer> standard_error() noexcept {
  return make_io_object<pipe_writer>(current_io_system().duplicate(STDERR_FILENO));
}

}  // namespace forkline
