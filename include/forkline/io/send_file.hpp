// Sending a file to a socket, without copying it through the process.
#pragma once

#include <forkline/io/detail/net/socket.hpp>
#include <forkline/io/file.hpp>

#include <cstdint>
#include <optional>

namespace forkline {

/// Sends part of a file to a tcp_stream or unix_stream, and yields the number of bytes sent. It
/// sends `count` bytes from `offset`, or everything from `offset` if there is no `count`. It fails
/// with errc::end_of_stream if the file ends before `count` bytes. For any other stream, use
/// copy().
///
/// It borrows neither object, counts as the socket's writer, and leaves the file's position alone.
/// As with write_all(), if an error or cancellation stops it partway, later writes fail with
/// errc::closed. The file must not change until the peer has received the bytes, because the kernel
/// sends from the file's own pages.
///
/// What sendfile() cannot send, such as a FIFO or some files in /proc, is read and written instead,
/// and a second writer may then go unnoticed.
/// If the file cannot seek, any `offset` but 0 gives ESPIPE.
task<result<std::uint64_t>> send_file(detail::socket_stream& to, const file& from,
                                      std::uint64_t offset = 0,
                                      std::optional<std::uint64_t> count = {});

}  // namespace forkline
