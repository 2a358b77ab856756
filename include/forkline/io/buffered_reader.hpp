// Lines, records and look-ahead on any readable stream.
#pragma once

#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/io/detail/stream/exclusive_use.hpp>
#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>
#include <string>
#include <string_view>

namespace forkline {

/// The default limit on a line, and on the bytes that a parser has not yet consumed. It is more
/// than text protocols send, and too little for a peer to exhaust memory.
inline constexpr std::size_t default_read_limit = 65536;

namespace detail {

/// The implementation of buffered_reader, which is the same for every type of stream.
class reader_core {
public:
  explicit reader_core(byte_source source) noexcept : source_(source) {}

  task<result<std::string>> read_line(std::size_t limit);
  task<result<>> read_exact(mutable_buffer room);
  transfer read(mutable_buffer room);
  transfer fill(std::size_t limit);
  void consume(std::size_t count);
  [[nodiscard]] const byte_queue& queue() const noexcept { return queue_; }

private:
  transfer read_more();
  result<std::string> take_line(std::size_t length, std::size_t terminator, std::size_t limit);

  byte_source source_;
  byte_queue queue_;
  exclusive_use reader_;
};

}  // namespace detail

/// Adds a buffer to any readable stream, which it borrows. A call that fails, is cancelled or times
/// out keeps what it has read for the next call. The reader holds 2 KiB while it waits on a quiet
/// stream, and nothing before its first read.
///
/// One task at a time may use it, on any worker; a second gets a `usage_error`. Each awaitable
/// borrows the reader, so do not move the reader while one exists.
template <readable_stream Stream>
class buffered_reader {
public:
  explicit buffered_reader(Stream& stream) noexcept : core_(detail::source_of(stream)) {}

  /// Reads one line, and yields it without its "\n" or "\r\n". An unterminated last line is
  /// returned too, and the next call fails with errc::end_of_stream. If the line is longer than
  /// `limit`, not counting its terminator, the call fails with errc::too_large and consumes
  /// nothing.
  task<result<std::string>> read_line(std::size_t limit = default_read_limit) {
    return core_.read_line(limit);
  }

  /// Fills all of `room`, which it borrows, or else consumes nothing. It fails with
  /// errc::end_of_stream if the stream ends first. The bytes gather in the reader, and are copied
  /// once all are there.
  task<result<>> read_exact(mutable_buffer room) { return core_.read_exact(room); }

  /// Takes buffered bytes if there are any, and otherwise reads the stream once. Yields 0 if the
  /// stream has ended or `room` is empty. It borrows `room`.
  task<result<std::size_t>> read(mutable_buffer room) { return core_.read(room); }

  /// Returns the bytes that have been read and not yet consumed. The view is valid until the next
  /// awaited call.
  [[nodiscard]] std::string_view buffered() const noexcept { return core_.queue().view(); }

  /// Drops the first `count` bytes of buffered(). Throws `usage_error` if there are fewer.
  void consume(std::size_t count) { core_.consume(count); }

  /// Reads the stream once, adds the bytes to buffered(), and yields their number, which is 0 if
  /// the stream has ended. It fails with errc::too_large if `limit` bytes or more are buffered
  /// already.
  task<result<std::size_t>> fill(std::size_t limit = default_read_limit) {
    return core_.fill(limit);
  }

  /// Returns the size of the buffer that the reader holds now.
  [[nodiscard]] std::size_t capacity() const noexcept { return core_.queue().capacity(); }

private:
  detail::reader_core core_;
};

}  // namespace forkline
