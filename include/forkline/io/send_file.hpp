// Sending a file to a socket, without copying it through the process.
#pragma once

#include <forkline/io/detail/net/socket.hpp>
#include <forkline/io/file.hpp>

#include <cstdint>
#include <optional>
#include <utility>

namespace forkline {
namespace detail {

/// The driver waits for room, and the blocking pool calls sendfile(), which may wait for the disk.
class [[nodiscard]] send_file_operation final
    : public io_awaitable<send_file_operation, result<std::uint64_t>> {
public:
  send_file_operation(descriptor_ref socket, descriptor_ref source, std::uint64_t offset,
                      std::optional<std::uint64_t> count) noexcept
      : io_awaitable(std::move(socket), {.action = io_action::wait_writable, .is_exclusive = true}),
        source_(std::move(source)),
        offset_(offset),
        count_(count) {}

private:
  friend io_awaitable;

  std::int64_t attempt() noexcept override;
  std::int64_t call_on_thread() noexcept override;
  bool continues() noexcept override;
  result<std::uint64_t> finish() const;

  descriptor_ref source_;
  std::uint64_t offset_;
  std::optional<std::uint64_t> count_;
  std::uint64_t sent_ = 0;
};

}  // namespace detail

/// Sends part of a file to a tcp_stream or unix_stream, and yields the number of bytes sent. It
/// sends `count` bytes from `offset`, or everything from `offset` if there is no `count`. It fails
/// with errc::end_of_stream if the file ends before `count` bytes. For any other stream, use
/// copy().
///
/// It borrows neither object, counts as the socket's writer, and leaves the file's position alone.
/// As with write_all(), if an error or cancellation stops it partway, later writes fail with
/// errc::closed.
inline detail::send_file_operation send_file(detail::socket_stream& to, const file& from,
                                             std::uint64_t offset = 0,
                                             std::optional<std::uint64_t> count = {}) noexcept {
  return {to.handle().share(), from.handle().share(), offset, count};
}

}  // namespace forkline
