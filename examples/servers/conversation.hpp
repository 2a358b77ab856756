// The server's side of a request/reply connection. Every wait has a time limit.
#pragma once

#include <forkline/forkline.hpp>

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace servers {

/// Buffers replies, and sends them together before each wait for input. So pipelined requests share
/// one write, and the server stops reading from a client that is not reading its replies. One task
/// at a time may use it.
template <forkline::duplex_stream Stream>
class conversation {
public:
  /// Borrows the stream and the event. While replies wait to be sent, it reads on until input()
  /// holds `read_ahead` bytes. That serves a client that sends all its requests before it reads.
  conversation(Stream& stream, forkline::event& stopping, forkline::duration idle_limit,
               std::size_t read_ahead = 0)
      : stream_(stream),
        stopping_(stopping),
        idle_limit_(idle_limit),
        read_ahead_(read_ahead),
        reader_(stream) {}

  [[nodiscard]] std::string_view input() const { return reader_.buffered(); }
  void consume(std::size_t count) { reader_.consume(count); }
  [[nodiscard]] bool is_stopping() const { return stopping_.is_set(); }

  std::string replies;

  /// Waits until input() holds the start of a request. Yields false if no request will come.
  forkline::task<bool> next_request() {
    request_deadline_.reset();
    if (input().empty() || replies.size() >= forkline::default_write_limit) {
      const auto sent = co_await flush();
      if (!sent) co_return false;
    }
    if (!input().empty()) co_return true;
    co_return co_await wait_for_input(idle_limit_);
  }

  /// Yields true once there is input. Yields false after `limit`, at the end of the stream, or soon
  /// after shutdown begins. Cancelling it loses no input.
  forkline::task<bool> wait_for_input(forkline::duration limit) {
    if (!is_stopping()) {
      co_await forkline::when_any(forkline::timeout(limit, reader_.fill()), stopping_.wait());
    }
    if (input().empty() && is_stopping()) {
      if (last_call_ && forkline::now() >= *last_call_) co_return false;
      if (!last_call_) last_call_ = forkline::now() + grace;
      static_cast<void>(co_await forkline::timeout(*last_call_, reader_.fill()));
    }
    co_return !input().empty();
  }

  /// Reads more of the current request into input(). All the calls for one request share one
  /// deadline, so a client cannot keep the connection open by sending a byte now and then.
  forkline::task<forkline::result<>> read_more() {
    const std::size_t known = input().size();
    co_await forkline::propagate(flush());
    if (input().size() != known) co_return {};
    if (!request_deadline_) request_deadline_ = forkline::now() + idle_limit_;
    if (forkline::now() >= *request_deadline_) co_return forkline::errc::timed_out;
    // The parser limits the size.
    const std::size_t count = co_await forkline::propagate(
        forkline::timeout(*request_deadline_, reader_.fill(forkline::unbounded)));
    co_return count != 0 ? forkline::result<>() : forkline::errc::end_of_stream;
  }

  /// Sends the replies. It may add to input(), and so invalidates views of that.
  forkline::task<forkline::result<>> flush() {
    if (is_broken_) co_return forkline::errc::closed;
    if (replies.empty()) co_return forkline::result<>();
    const auto sent = co_await forkline::timeout(idle_limit_, send_replies());
    is_broken_ = !sent;
    replies.clear();
    if (replies.capacity() > forkline::default_write_limit) replies.shrink_to_fit();
    co_return sent;
  }

  /// Sends the remaining replies, and waits for the client to close first. Closing a socket that
  /// has unread input resets the connection, which can destroy the last reply in transit.
  forkline::task<> hang_up() {
    const auto sent = co_await flush();
    if (sent) static_cast<void>(co_await forkline::timeout(linger, discard_input()));
  }

private:
  /// How long to wait, once shutdown begins, for a request that may be in transit. This is longer
  /// than most round trips.
  static constexpr std::chrono::milliseconds grace{250};
  static constexpr std::chrono::seconds linger{1};

  forkline::task<forkline::result<>> send_replies() {
    if (read_ahead_ == 0) co_return co_await stream_.write_all(replies);
    const auto outcomes = co_await forkline::when_any(stream_.write_all(replies), keep_reading());
    co_return *std::get<0>(outcomes);
  }

  /// Only cancellation ends this, so it never wins against the write.
  forkline::task<> keep_reading() {
    co_await forkline::propagate(forkline::yield());  // Most writes complete at once.
    for (bool has_more = true; has_more;) {
      const auto count = co_await forkline::or_end(reader_.fill(read_ahead_));
      has_more = count.value_or(0) != 0;
    }
    co_await forkline::propagate(forkline::sleep_until(forkline::time_point::max()));
  }

  forkline::task<forkline::result<>> discard_input() {
    co_await forkline::propagate(forkline::shutdown_write(stream_));
    for (;;) {
      consume(input().size());
      const std::size_t count = co_await forkline::propagate(reader_.fill());
      if (count == 0) co_return {};
    }
  }

  Stream& stream_;
  forkline::event& stopping_;
  forkline::duration idle_limit_;
  std::size_t read_ahead_;
  forkline::buffered_reader<Stream> reader_;
  std::optional<forkline::time_point> request_deadline_;
  std::optional<forkline::time_point> last_call_;
  bool is_broken_ = false;
};

}  // namespace servers
