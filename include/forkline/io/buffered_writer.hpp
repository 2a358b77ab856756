// Gathers small writes into large ones.
#pragma once

#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/io/writable_base.hpp>

#include <cstddef>
#include <memory>

namespace forkline {

/// One full TLS record, and enough to make the cost of a system call small beside its copying.
inline constexpr std::size_t default_write_limit = 16384;

namespace detail {

/// All of buffered_writer, for any type of stream.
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

/// Borrows any writable stream, and is one itself: see writable_base for `write` and `write_all`.
/// Bytes reach the stream when `limit` would be passed, and at flush(). A destructor cannot wait,
/// so what was not flushed is dropped.
///
/// One task at a time may use it, on any worker; a second gets a `usage_error`. Each awaitable
/// borrows the writer, which may move only while there is none.
template <writable_stream Stream>
class buffered_writer : public writable_base<buffered_writer<Stream>> {
public:
  /// It holds at most `limit` bytes, and passes a write of that size or more straight on.
  explicit buffered_writer(Stream& stream, std::size_t limit = default_write_limit) noexcept
      : stream_(std::addressof(stream)), core_(detail::sink_of(stream), limit) {}

  /// Writes all that is pending. If it fails or is cancelled, the next flush carries on from there.
  task<result<>> flush() { return core_.flush(this->rules()); }

  /// Flushes, then shuts down the stream's writing half. Later writes fail with errc::closed.
  task<result<>> shutdown_write()
    requires half_closable_stream<Stream>
  {
    const result<> flushed = co_await flush();
    if (!flushed) co_return flushed;
    const auto claim = this->rules().claim_writer();
    this->rules().refuses_writes = true;
    co_return co_await forkline::shutdown_write(*stream_);
  }

  /// How many bytes wait for a flush.
  [[nodiscard]] std::size_t pending() const noexcept { return core_.pending(); }

private:
  friend writable_base<buffered_writer>;
  detail::transfer write_some(const_buffer bytes) { return core_.write_some(bytes); }

  Stream* stream_;
  detail::writer_core core_;
};

}  // namespace forkline
