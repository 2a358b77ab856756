#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/buffered_writer.hpp>
#include <forkline/propagate.hpp>

namespace forkline::detail {

transfer writer_core::write_some(const_buffer bytes) {
  if (bytes.size() > limit_ - queue_.size() || bytes.size() >= limit_) {
    co_await propagate(drain());
    if (bytes.size() >= limit_) co_return co_await or_end(sink_(bytes));
  }
  queue_.append(bytes);
  co_return bytes.size();
}

task<result<>> writer_core::flush(write_state& rules) {
  const exclusive_use::guard claim = rules.claim_writer();
  co_await or_end(cancellation_point());
  const result<> drained = co_await or_end(drain());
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
  co_return co_await or_end(write_fully(sink_, queue_.view(), &sent.written));
}

}  // namespace forkline::detail
