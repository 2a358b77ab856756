// Moving everything from one stream to another.
#pragma once

#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>

namespace forkline {
namespace detail {

/// `copied` may be null.
transfer copy_bytes(byte_source source, byte_sink sink, std::size_t* copied);

}  // namespace detail

/// Copies until `from` ends, and yields how many bytes that was. It reads only when the last read
/// is written, so a slow `to` holds `from` back. It borrows both, as the reader of one and the
/// writer of the other, and neither flushes nor shuts down `to`.
///
/// An error or cancellation drops what was read and not yet written: at most 64 KiB.
template <readable_stream From, writable_stream To>
task<result<std::size_t>> copy(From& from, To& to) {
  return detail::copy_bytes(detail::source_of(from), detail::sink_of(to), nullptr);
}

/// Adds to `copied` as it writes, so an error, timeout or cancellation tells how far it got.
template <readable_stream From, writable_stream To>
task<result<std::size_t>> copy(From& from, To& to, std::size_t& copied) {
  return detail::copy_bytes(detail::source_of(from), detail::sink_of(to), &copied);
}

}  // namespace forkline
