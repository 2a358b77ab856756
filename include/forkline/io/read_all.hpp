// Reading a stream to its end.
#pragma once

#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>
#include <string>

namespace forkline {
namespace detail {

task<result<std::string>> read_all_bytes(byte_source source, std::size_t limit);

}  // namespace detail

/// Reads until `from` ends, or fails with errc::too_large as soon as it has more than `limit`
/// bytes. It borrows the stream, and counts as its reader. An error or cancellation drops what was
/// read.
template <readable_stream From>
task<result<std::string>> read_all(From& from, std::size_t limit) {
  return detail::read_all_bytes(detail::source_of(from), limit);
}

}  // namespace forkline
