// Lines, records and look-ahead on any readable stream.
#pragma once

#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/io/detail/stream/exclusive_use.hpp>
#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>
#include <string>
#include <string_view>

namespace forkline {

/// How much a line, or what a parser has not yet consumed, may hold unless the caller says
/// otherwise. It is above what text protocols send, and too little for a peer to exhaust memory.
inline constexpr std::size_t default_read_limit = 65536;

namespace detail {

/// All of buffered_reader, for any type of stream.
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

/// Borrows any stream. A call that fails, is cancelled or times out keeps what it has read for the
/// next call. It holds 2 KiB while it waits on a quiet stream, and nothing before its first read.
///
/// One task at a time may use it, on any worker; a second gets a `usage_error`. Each awaitable
/// borrows the reader, which may move only while there is none.
template <readable_stream Stream>
class buffered_reader {
public:
  explicit buffered_reader(Stream& stream) noexcept : core_(detail::source_of(stream)) {}

  /// Without its "\n" or "\r\n". An unterminated last line is returned, then errc::end_of_stream.
  /// Longer than `limit`, not counting its ending: errc::too_large, and nothing is consumed.
  task<result<std::string>> read_line(std::size_t limit = default_read_limit) {
    return core_.read_line(limit);
  }

  /// Fills all of `room`, which it borrows, or consumes nothing: errc::end_of_stream if the stream
  /// ends first. To that end it gathers the bytes in the reader, and copies them once all are
  /// there.
  task<result<>> read_exact(mutable_buffer room) { return core_.read_exact(room); }

  /// Buffered bytes if there are any, else one read of the stream. 0: the stream has ended, or
  /// `room`, which it borrows, is empty.
  task<result<std::size_t>> read(mutable_buffer room) { return core_.read(room); }

  /// The bytes that are read and not yet consumed. The view lasts until the next awaited call.
  [[nodiscard]] std::string_view buffered() const noexcept { return core_.queue().view(); }

  /// Drops the first `count` of buffered(). More than there are is a `usage_error`.
  void consume(std::size_t count) { core_.consume(count); }

  /// Adds one read of the stream to buffered(), and yields how many bytes that was. 0: the stream
  /// has ended. errc::too_large if `limit` bytes or more are buffered already.
  task<result<std::size_t>> fill(std::size_t limit = default_read_limit) {
    return core_.fill(limit);
  }

  /// The bytes of memory that it holds now.
  [[nodiscard]] std::size_t capacity() const noexcept { return core_.queue().capacity(); }

private:
  detail::reader_core core_;
};

}  // namespace forkline
