#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/writable_base.hpp>
#include <forkline/propagate.hpp>

namespace forkline::detail {

task<result<>> write_fully(byte_sink sink, const_buffer bytes, std::size_t* written,
                           bool* is_partway) {
  while (!bytes.empty()) {
    const std::size_t count = co_await propagate(sink(bytes));
    if (count == 0) co_return errc::closed;  // Asking again would spin.
    bytes = bytes.after(count);
    if (written != nullptr) *written += count;
    if (is_partway != nullptr) *is_partway = !bytes.empty();
  }
  co_return result<>();
}

exclusive_use::guard write_state::claim_writer() {
  return {writer_,
          "two tasks are writing to one stream at once: guard it with a mutex, or let one task "
          "write what the others send it through a channel"};
}

transfer write_state::write(byte_sink sink, const_buffer bytes) {
  const exclusive_use::guard claim = claim_writer();
  co_await or_end(cancellation_point());
  if (refuses_writes) co_return errc::closed;
  if (bytes.empty()) co_return std::size_t{0};
  co_return co_await or_end(sink(bytes));
}

task<result<>> write_state::write_all(byte_sink sink, const_buffer bytes, std::size_t* written) {
  const exclusive_use::guard claim = claim_writer();
  co_await or_end(cancellation_point());
  if (refuses_writes) co_return errc::closed;
  // A caller that counts the bytes knows where to go on from.
  bool* const is_partway = written == nullptr ? &refuses_writes : nullptr;
  co_return co_await or_end(write_fully(sink, bytes, written, is_partway));
}

}  // namespace forkline::detail
