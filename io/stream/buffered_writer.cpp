#include <forkline/io/buffered_writer.hpp>

#include "io/stream/cancellation_point.hpp"

namespace forkline::detail {

transfer writer_core::write_some(const_buffer bytes) {
  if (bytes.size() > limit_ - queue_.size() || bytes.size() >= limit_) {
    const result<> drained = co_await drain();
    if (!drained) co_return drained.error();
    if (bytes.size() >= limit_) co_return co_await sink_(bytes);
  }
  queue_.append(bytes);
  co_return bytes.size();
}

task<result<>> writer_core::flush(write_state& rules) {
  const exclusive_use::guard claim = rules.claim_writer();
  co_await cancellation_point();
  const result<> drained = co_await drain();
  queue_.trim();
  co_return drained;
}

task<result<>> writer_core::drain() {
  struct progress {
    explicit progress(byte_queue& from) noexcept : queue(from) {}
    ~progress() { queue.consume(written); }
    byte_queue& queue;
    std::size_t written = 0;
  } sent(queue_);
  co_return co_await write_fully(sink_, queue_.view(), &sent.written);
}

}  // namespace forkline::detail
