// Files, without blocking a worker.
//
// io_uring reads, writes and syncs; under epoll the blocking pool does. That pool also opens,
// measures and resizes, under either driver. A call that the disk is busy with cannot be
// interrupted: cancellation waits for it, and delivers its result.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

namespace forkline {

enum class file_mode : std::uint8_t {
  read,        ///< It must exist.
  overwrite,   ///< For writing. It is created, or emptied.
  append,      ///< For writing, always at the end, whatever the offset. It is created if need be.
  update,      ///< For reading and writing. It is created if need be, and keeps its contents.
  create_new,  ///< For reading and writing. It must not exist.
};

/// A stream, whose read() and write() share one position: see detail/core/byte_stream.hpp. Closing
/// and ownership are described in detail/core/handle.hpp. Closing reports no error, so sync() what
/// must last. No operation borrows the file itself.
class file : public detail::byte_stream {
public:
  /// Closed, to be assigned.
  file() = default;
  /// For forkline; not for users.
  explicit file(detail::io_handle handle) noexcept : byte_stream(std::move(handle)) {}

  /// A new file gets `permissions`, less the umask. Cancelled, it delivers the file or opens none.
  /// It never waits for the other end of a FIFO: a read does, and writing gives ENXIO.
  static task<result<file>> open(std::string path, file_mode mode = file_mode::read,
                                 unsigned permissions = 0666);

  /// Takes over `fd`, and makes it close-on-exec. On failure the caller still owns it.
  static result<file> adopt(int fd) noexcept;

  /// These leave the position alone, and any number may run at once. Buffers are borrowed until the
  /// await ends. A read yields 0 at or past the end.
  detail::transfer_operation read_at(std::uint64_t offset, mutable_buffer into) noexcept;
  /// An error or cancellation may leave the first part written.
  detail::write_all_operation write_all_at(std::uint64_t offset, const_buffer bytes) noexcept;

  /// Until what was written is on the disk: fsync().
  detail::status_operation sync() noexcept;
  /// The same, without metadata that reading does not need: fdatasync().
  detail::status_operation sync_data() noexcept;

  /// In bytes.
  task<result<std::uint64_t>> size() const;
  /// Cuts the file short, or extends it with zeros.
  task<result<>> resize(std::uint64_t size);
};

/// Keeps /dev/zero, or a log that has grown, from taking all memory.
inline constexpr std::size_t default_file_limit = std::size_t{256} << 20;

/// The whole file, or errc::too_large if it is longer than `limit`. An error or cancellation drops
/// what was read.
task<result<std::string>> read_file(std::string path, std::size_t limit = default_file_limit);

/// Creates or empties the file, and writes `contents`. It does not sync, and an error or
/// cancellation may leave only the first part.
task<result<>> write_file(std::string path, std::string contents);

}  // namespace forkline
