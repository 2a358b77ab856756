// Moving everything from one stream to another.
#pragma once

#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>

namespace forkline {
namespace detail {

/// `copied` may be null.
transfer copy_bytes(byte_source source, byte_sink sink, std::size_t* copied);

}  // namespace detail

/// Copies until `from` ends, and yields the number of bytes. It reads again only when the last read
/// has been written, so a slow `to` holds `from` back. It borrows both streams, and counts as the
/// reader of `from` and the writer of `to`. It neither flushes nor shuts down `to`.
///
/// An error or cancellation drops the bytes that were read and not yet written, which are at most
/// 64 KiB.
template <readable_stream From, writable_stream To>
task<result<std::size_t>> copy(From& from, To& to) {
  return detail::copy_bytes(detail::source_of(from), detail::sink_of(to), nullptr);
}

/// This overload adds to `copied` as it writes. After an error, timeout or cancellation, `copied`
/// tells how far it got.
template <readable_stream From, writable_stream To>
task<result<std::size_t>> copy(From& from, To& to, std::size_t& copied) {
  return detail::copy_bytes(detail::source_of(from), detail::sink_of(to), &copied);
}

}  // namespace forkline
