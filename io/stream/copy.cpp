#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/copy.hpp>
#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/propagate.hpp>

namespace forkline::detail {

transfer copy_bytes(byte_source source, byte_sink sink, std::size_t* copied) {
  std::size_t unreported = 0;
  std::size_t& total = copied != nullptr ? *copied : unreported;
  const std::size_t start = total;
  byte_queue queue;
  for (;;) {
    co_await or_end(cancellation_point());  // It may be that neither stream ever waits.
    const std::size_t count = co_await propagate(source(queue.prepare_read()));
    if (count == 0) co_return total - start;
    queue.commit_read(count);

    co_await propagate(write_fully(sink, queue.view(), &total));
    queue.consume(count);
  }
}

}  // namespace forkline::detail
