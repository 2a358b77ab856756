// Every call gathers bytes in the queue and consumes them only after its last await. That is what
// makes each of them safe to cancel.
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/buffered_reader.hpp>
#include <forkline/propagate.hpp>

namespace forkline::detail {
namespace {

constexpr const char* second_reader =
    "two tasks are using one buffered_reader at once: let one task read, and pass on what it "
    "finds through a channel";

/// Returns 1 if `text` ends with the first half of "\r\n", and otherwise 0.
std::size_t trailing_return(std::string_view text) noexcept { return text.ends_with('\r') ? 1 : 0; }

}  // namespace

task<result<std::string>> reader_core::read_line(std::size_t limit) {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  for (std::size_t searched = 0;;) {
    const std::string_view text = queue_.view();
    const std::size_t newline = text.find('\n', searched);
    if (newline != std::string_view::npos) {
      const std::size_t extra = trailing_return(text.substr(0, newline));
      co_return take_line(newline - extra, extra + 1, limit);
    }
    if (text.size() - trailing_return(text) > limit) co_return errc::too_large;
    searched = text.size();

    const std::size_t count = co_await propagate(read_more());
    if (count != 0) continue;
    if (queue_.empty()) co_return errc::end_of_stream;
    co_return take_line(queue_.size(), 0, limit);
  }
}

result<std::string> reader_core::take_line(std::size_t length, std::size_t terminator,
                                           std::size_t limit) {
  if (length > limit) return errc::too_large;
  std::string line(queue_.view().substr(0, length));
  queue_.consume(length + terminator);
  queue_.trim();
  return line;
}

task<result<>> reader_core::read_exact(mutable_buffer room) {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  while (queue_.size() < room.size()) {
    const std::size_t count = co_await propagate(read_more());
    if (count == 0) co_return errc::end_of_stream;
  }
  queue_.take(room);
  queue_.trim();
  co_return result<>();
}

transfer reader_core::read(mutable_buffer room) {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  if (queue_.empty() && !room.empty()) {
    if (room.size() >= byte_queue::idle_capacity) {
      queue_ = byte_queue();  // Reading straight into the caller's buffer saves a copy.
      co_return co_await or_end(source_(room));
    }
    co_await propagate(read_more());
  }
  const std::size_t taken = queue_.take(room);
  queue_.trim();
  co_return taken;
}

transfer reader_core::fill(std::size_t limit) {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  if (queue_.size() >= limit) co_return errc::too_large;
  co_return co_await or_end(read_more());
}

void reader_core::consume(std::size_t count) {
  const exclusive_use::guard claim(reader_, second_reader);
  if (count > queue_.size()) {
    throw_usage_error(
        "consume() was given more bytes than buffered() holds: call fill() until they are there");
  }
  queue_.consume(count);
}

transfer reader_core::read_more() {
  const result<std::size_t> count = co_await or_end(source_(queue_.prepare_read()));
  if (count) queue_.commit_read(*count);
  co_return count;
}

}  // namespace forkline::detail
