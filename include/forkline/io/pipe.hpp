// Streams that go one way: pipes, and the standard streams.
//
// Reading and writing are described in detail/core/byte_stream.hpp, and closing and ownership in
// detail/core/handle.hpp. Any thread may call the functions that are not awaited.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>

#include <utility>

namespace forkline {

/// The reading end of a pipe. A read yields 0 once every copy of the writing end is closed.
class pipe_reader : public detail::byte_stream {
public:
  /// Makes a closed stream, which can be assigned to later.
  pipe_reader() = default;
  /// For forkline; not for users.
  explicit pipe_reader(detail::io_handle handle) noexcept : byte_stream(std::move(handle)) {}

  /// Takes over a pipe, terminal or the like, and makes it close-on-exec. On failure the caller
  /// still owns `fd`.
  static result<pipe_reader> adopt(int fd) noexcept;

private:
  using byte_stream::write;
  using byte_stream::write_all;
  using byte_stream::write_all_vectored;
  using byte_stream::write_vectored;
};

/// The writing end of a pipe. If no reader is left, a write fails with EPIPE.
class pipe_writer : public detail::byte_stream {
public:
  /// Makes a closed stream, which can be assigned to later.
  pipe_writer() = default;
  /// For forkline; not for users.
  explicit pipe_writer(detail::io_handle handle) noexcept : byte_stream(std::move(handle)) {}

  /// Takes over a descriptor, as pipe_reader::adopt() does.
  static result<pipe_writer> adopt(int fd) noexcept;

  /// Closes the pipe. This is the name by which code for any stream ends its output.
  result<> shutdown_write() noexcept;

private:
  using byte_stream::read;
  using byte_stream::wait_readable;
};

/// Makes a pipe, and needs no runtime for that. Both ends are non-blocking and close-on-exec.
result<std::pair<pipe_reader, pipe_writer>> make_pipe() noexcept;

/// Each call returns a new stream on a duplicate of the standard descriptor, which may be a pipe, a
/// terminal, a socket or a file. These streams bypass the buffers of stdio and iostreams.
///
/// Other processes share the descriptor's flags, so they are left as they are. No call holds a
/// worker all the same.
result<pipe_reader> standard_input() noexcept;
result<pipe_writer> standard_output() noexcept;
result<pipe_writer> standard_error() noexcept;

}  // namespace forkline
