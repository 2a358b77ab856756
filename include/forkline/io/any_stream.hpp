// A connection whose type is chosen at run time.
#pragma once

#include <forkline/io/detail/stream/owned_stream.hpp>
#include <forkline/io/stream.hpp>
#include <forkline/propagate.hpp>

#include <concepts>
#include <cstddef>
#include <memory>
#include <utility>

namespace forkline {

/// Owns any `duplex_stream`, and is one itself. So a function can take TCP, TLS, a Unix socket or a
/// memory_stream without being a template. Errors are those of the stream inside.
///
/// Buffers are borrowed until the await ends. One reader and one writer may use it at once, from
/// any workers; a second of either gets a `usage_error`. It may be moved, closed or destroyed
/// during an operation, which then completes with its result or with errc::closed. One that is
/// empty or was moved from behaves as a closed stream.
class any_stream {
public:
  /// Makes an empty stream, which can be assigned to later.
  any_stream() = default;

  /// Takes over `stream`, on which no operation may be in progress. The conversion is implicit, so
  /// a handler of serve() may take an any_stream.
  template <class Stream>
    requires(!std::same_as<Stream, any_stream> && duplex_stream<Stream>)
  any_stream(Stream stream)
      : state_(share(std::make_unique<detail::owned_stream_of<Stream>>(std::move(stream)))) {}

  any_stream(any_stream&&) noexcept = default;
  any_stream& operator=(any_stream&& other) noexcept;
  ~any_stream() { close(); }

  /// Reads at least one byte, or yields 0 at the end of the stream. If it is cancelled, it has
  /// taken nothing.
  task<result<std::size_t>> read(mutable_buffer room) { return read_from(state_, room); }

  /// Writes at least one byte, and yields how many. Cancellation does what it does to a write of
  /// the stream inside.
  task<result<std::size_t>> write(const_buffer bytes) { return write_to(state_, bytes); }

  /// Writes every byte. If an error or cancellation stops it partway, later writes fail with
  /// errc::closed, so a retry cannot corrupt the stream.
  task<result<>> write_all(const_buffer bytes) { return write_borrowed(state_, bytes, nullptr); }

  /// This overload adds to `written`, which it borrows, as it goes. After an error, timeout or
  /// cancellation, the rest can be sent from there.
  task<result<>> write_all(const_buffer bytes, std::size_t& written) {
    return write_borrowed(state_, bytes, &written);
  }

  /// These overloads take an rvalue string or vector, which the operation then owns.
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes) {
    return write_owned<Bytes>(state_, std::forward<Bytes>(bytes), nullptr);
  }
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes, std::size_t& written) {
    return write_owned<Bytes>(state_, std::forward<Bytes>(bytes), &written);
  }

  /// Tells the peer that no more bytes will come. It must be awaited, whatever the stream inside.
  /// Cancellation does what it does to that stream's own call.
  task<result<>> shutdown_write() { return shut_down(state_); }

  /// Closes the stream inside, without waiting. Any thread may call this.
  void close() noexcept;

  /// Returns the stream inside if its type is exactly `Stream`, and otherwise null. The pointer
  /// stays valid after close() and across moves, until its owner is destroyed or assigned to. Any
  /// thread may call this.
  template <duplex_stream Stream>
  [[nodiscard]] Stream* get_if() noexcept {
    return detail::owned_stream_of<Stream>::find_in(inside());
  }
  template <duplex_stream Stream>
  [[nodiscard]] const Stream* get_if() const noexcept {
    return detail::owned_stream_of<Stream>::find_in(inside());
  }

private:
  struct state;
  using state_ptr = std::shared_ptr<state>;

  static state_ptr share(std::unique_ptr<detail::owned_stream> stream);
  static detail::transfer read_from(state_ptr shared, mutable_buffer room);
  static detail::transfer write_to(state_ptr shared, const_buffer bytes);
  static task<result<>> write_borrowed(state_ptr shared, const_buffer bytes, std::size_t* written);
  static task<result<>> shut_down(state_ptr shared);

  template <class Bytes>
  static task<result<>> write_owned(state_ptr shared, Bytes bytes, std::size_t* written) {
    co_return co_await or_end(write_borrowed(std::move(shared), bytes, written));
  }

  [[nodiscard]] detail::owned_stream* inside() const noexcept;

  state_ptr state_;
};

}  // namespace forkline
