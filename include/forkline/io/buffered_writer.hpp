// Gathers small writes into large ones.
#pragma once

#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/io/writable_base.hpp>
#include <forkline/propagate.hpp>

#include <cstddef>
#include <memory>

namespace forkline {

/// The default size of the buffer. It is one full TLS record, and enough to make the cost of a
/// system call small beside the cost of its copying.
inline constexpr std::size_t default_write_limit = 16384;

namespace detail {

/// The implementation of buffered_writer, which is the same for every type of stream.
class writer_core {
public:
  writer_core(byte_sink sink, std::size_t limit) noexcept : sink_(sink), limit_(limit) {}

  transfer write_some(const_buffer bytes);
  task<result<>> flush(write_state& rules);
  [[nodiscard]] std::size_t pending() const noexcept { return queue_.size(); }

private:
  task<result<>> drain();

  byte_sink sink_;
  std::size_t limit_;
  byte_queue queue_;
};

}  // namespace detail

/// Adds a buffer to any writable stream, which it borrows. It is a writable stream itself: see
/// writable_base for `write` and `write_all`. Bytes reach the stream when the buffer would exceed
/// `limit`, and at flush(). A destructor cannot wait, so bytes that were not flushed are dropped.
///
/// One task at a time may use it, on any worker; a second gets a `usage_error`. Each awaitable
/// borrows the writer, so do not move the writer while one exists.
template <writable_stream Stream>
class buffered_writer : public writable_base<buffered_writer<Stream>> {
public:
  /// The writer holds at most `limit` bytes. A write of that size or more goes straight to the
  /// stream.
  explicit buffered_writer(Stream& stream, std::size_t limit = default_write_limit) noexcept
      : stream_(std::addressof(stream)), core_(detail::sink_of(stream), limit) {}

  /// Writes all that is pending. If it fails or is cancelled, the next flush carries on from there.
  task<result<>> flush() { return core_.flush(this->rules()); }

  /// Flushes, then shuts down the stream's writing half. Later writes fail with errc::closed.
  task<result<>> shutdown_write()
    requires half_closable_stream<Stream>
  {
    co_await propagate(flush());
    const auto claim = this->rules().claim_writer();
    this->rules().refuses_writes = true;
    co_return co_await or_end(forkline::shutdown_write(*stream_));
  }

  /// Returns the number of bytes that wait for a flush.
  [[nodiscard]] std::size_t pending() const noexcept { return core_.pending(); }

private:
  friend writable_base<buffered_writer>;
  detail::transfer write_some(const_buffer bytes) { return core_.write_some(bytes); }

  Stream* stream_;
  detail::writer_core core_;
};

}  // namespace forkline
