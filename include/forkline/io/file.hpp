// Files, without blocking a worker.
//
// A worker opens and reads only what the kernel has cached. Every other call is left to the ring or
// to the blocking pool. A call that the disk is busy with cannot be interrupted, so cancellation
// waits for it and delivers its result.
#pragma once

#include <forkline/io/detail/core/byte_stream.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

namespace forkline {

enum class file_mode : std::uint8_t {
  read,        ///< For reading. The file must exist.
  overwrite,   ///< For writing. It is created, or emptied.
  append,      ///< For writing, always at the end, whatever the offset. It is created if need be.
  update,      ///< For reading and writing. It is created if need be, and keeps its contents.
  create_new,  ///< For reading and writing. It must not exist.
};

/// A file is a stream whose read() and write() share one position. Those are described in
/// detail/core/byte_stream.hpp, and closing and ownership in detail/core/handle.hpp. Closing
/// reports no error, so call sync() for data that must last. No operation borrows the file object
/// itself. A worker leaves it to another thread to close a file of 8 MiB or more that has been
/// removed, or that was emptied and whose native_handle() has not been taken since.
class file : public detail::byte_stream {
public:
  /// Makes a closed file, which can be assigned to later.
  file() = default;
  /// For forkline; not for users.
  explicit file(detail::io_handle handle) noexcept : byte_stream(std::move(handle)) {}

  /// Opens the file. If that creates it, it gets `permissions`, less the umask. If the call is
  /// cancelled, it either delivers the file or opens none. It never waits for the other end of a
  /// FIFO. If that end is not open, a later read waits for it, and opening for writing fails with
  /// ENXIO.
  static task<result<file>> open(std::string path, file_mode mode = file_mode::read,
                                 unsigned permissions = 0666);

  /// Takes over `fd`, and makes it close-on-exec. On failure the caller still owns it.
  static result<file> adopt(int fd) noexcept;

  /// read_at() and write_all_at() leave the file's position alone, and any number of them may run
  /// at once. Buffers are borrowed until the await ends. A read yields 0 at or past the end of the
  /// file.
  detail::transfer_operation read_at(std::uint64_t offset, mutable_buffer into) noexcept;
  /// An error or cancellation may leave the first part written.
  detail::write_all_operation write_all_at(std::uint64_t offset, const_buffer bytes) noexcept;

  /// Waits until what was written is on the disk, as fsync() does.
  detail::status_operation sync() noexcept;
  /// Like sync(), but skips metadata that is not needed to read the data, as fdatasync() does.
  detail::status_operation sync_data() noexcept;

  /// Yields the size in bytes.
  task<result<std::uint64_t>> size() const;
  /// Cuts the file short, or extends it with zeros.
  task<result<>> resize(std::uint64_t size);
};

/// The default limit of read_file(). It keeps /dev/zero, or a log that has grown, from taking all
/// memory.
inline constexpr std::size_t default_file_limit = std::size_t{256} << 20;

/// Reads the whole file, or fails with errc::too_large if it is longer than `limit`. An error or
/// cancellation drops what was read.
task<result<std::string>> read_file(std::string path, std::size_t limit = default_file_limit);

/// Creates or empties the file, and writes `contents`. It does not sync, and an error or
/// cancellation may leave only the first part.
task<result<>> write_file(std::string path, std::string contents);

}  // namespace forkline
