#include <forkline/io/copy.hpp>
#include <forkline/io/detail/stream/byte_queue.hpp>

#include "io/stream/cancellation_point.hpp"

namespace forkline::detail {

transfer copy_bytes(byte_source source, byte_sink sink, std::size_t* copied) {
  std::size_t unreported = 0;
  std::size_t& total = copied != nullptr ? *copied : unreported;
  const std::size_t start = total;
  byte_queue queue;
  for (;;) {
    co_await cancellation_point();  // It may be that neither stream ever waits.
    const result<std::size_t> count = co_await source(queue.prepare_read());
    if (!count) co_return count;
    if (*count == 0) co_return total - start;
    queue.commit_read(*count);

    const result<> written = co_await write_fully(sink, queue.view(), &total);
    if (!written) co_return written.error();
    queue.consume(*count);
  }
}

}  // namespace forkline::detail
