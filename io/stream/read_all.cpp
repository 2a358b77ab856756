
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/propagate.hpp>

#include <algorithm>

namespace forkline::detail {
namespace {

/// The first read is one page, which is also what files in /proc yield at a time.
constexpr std::size_t first_room = 4096;

}  // namespace

task<result<std::string>> read_all_bytes(byte_source source, std::size_t limit) {
  std::string bytes;
  for (std::size_t size = 0; size <= limit;) {
    co_await or_end(cancellation_point());  // It may be that the stream never waits.
    // Reading one byte past the limit tells a stream that just fits from one that does not.
    if (size == bytes.size()) {
      bytes.resize(size + std::min(std::max(size, first_room) - 1, limit - size) + 1);
    }
    const std::size_t count = co_await propagate(source(mutable_buffer(bytes).after(size)));
    if (count == 0) {
      bytes.resize(size);
      co_return bytes;
    }
    size += count;
  }
  co_return errc::too_large;
}

}  // namespace forkline::detail
