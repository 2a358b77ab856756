// What TCP, Unix sockets, pipes, files and TLS have in common.
//
// Buffers are borrowed until the await ends. One reader and one writer may use a stream at once,
// from any workers. A `read` that is cancelled has taken nothing.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/io/buffer.hpp>
#include <forkline/propagate.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <cstddef>

namespace forkline {
namespace detail {

template <class W, class T>
concept awaits_to = is_awaitable<W> && std::same_as<awaited<W>, T>;

template <class W>
concept result_now_or_later = std::same_as<W, result<>> || awaits_to<W, result<>>;

}  // namespace detail

/// `read` waits for at least one byte, and yields how many it stored. It yields 0 at the end of the
/// stream.
template <class S>
concept readable_stream = requires(S& stream, mutable_buffer room) {
  { stream.read(room) } -> detail::awaits_to<result<std::size_t>>;
};

/// `write` waits until it can take at least one byte, and yields how many it took. `write_all`
/// takes every byte; if it stops partway, later writes fail. `writable_base` provides both for a
/// new kind of stream, and also the overload of `write_all` that can be continued.
template <class S>
concept writable_stream = requires(S& stream, const_buffer bytes) {
  { stream.write(bytes) } -> detail::awaits_to<result<std::size_t>>;
  { stream.write_all(bytes) } -> detail::awaits_to<result<>>;
};

/// A stream that can tell its reader that no more bytes will come. `shutdown_write` returns a
/// result, as a socket's does. If it has bytes to send first, as in TLS, it returns an awaitable of
/// a result.
template <class S>
concept half_closable_stream = writable_stream<S> && requires(S& stream) {
  { stream.shutdown_write() } -> detail::result_now_or_later;
};

/// A stream that goes both ways. Any thread may call `close`, which returns at once and ends the
/// operations in progress.
template <class S>
concept duplex_stream =
    readable_stream<S> && half_closable_stream<S> && requires(S& stream) { stream.close(); };

/// Calls `stream.shutdown_write()` in a form that is always awaited, for code that takes any
/// stream. It borrows the stream. Cancellation does whatever it does to the stream's own call.
template <half_closable_stream Stream>
task<result<>> shutdown_write(Stream& stream) {
  if constexpr (std::same_as<decltype(stream.shutdown_write()), result<>>) {
    co_return stream.shutdown_write();
  } else {
    co_return co_await or_end(stream.shutdown_write());
  }
}

}  // namespace forkline
