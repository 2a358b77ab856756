// Streams that go one way: pipes, and the standard streams.
//
// Reading and writing are described in detail/core/byte_stream.hpp, closing and ownership in
// detail/core/handle.hpp. Any thread may call whatever is not awaited.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>

#include <utility>

namespace forkline {

/// A read yields 0 once every copy of the writing end is closed.
class pipe_reader : public detail::byte_stream {
public:
  /// Closed, to be assigned.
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

/// With no reader left, a write fails with EPIPE.
class pipe_writer : public detail::byte_stream {
public:
  /// Closed, to be assigned.
  pipe_writer() = default;
  /// For forkline; not for users.
  explicit pipe_writer(detail::io_handle handle) noexcept : byte_stream(std::move(handle)) {}

  /// As the reader's.
  static result<pipe_writer> adopt(int fd) noexcept;

  /// close(), under the name by which code for any stream ends its output.
  result<> shutdown_write() noexcept;

private:
  using byte_stream::read;
  using byte_stream::wait_readable;
};

/// Both ends are non-blocking and close-on-exec. It needs no runtime.
result<std::pair<pipe_reader, pipe_writer>> make_pipe() noexcept;

/// Each call gives a new stream on a duplicate of the descriptor, be that a pipe, terminal, socket
/// or file. They bypass the buffers of stdio and iostreams.
///
/// Other processes share the descriptor's flags, so it is left blocking and is polled before each
/// call. The call can still block its worker if someone else takes the bytes or the room first.
result<pipe_reader> standard_input() noexcept;
result<pipe_writer> standard_output() noexcept;
result<pipe_writer> standard_error() noexcept;

}  // namespace forkline
