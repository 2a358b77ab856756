#include <doctest/doctest.h>

#include <forkline/forkline.hpp>

#include "tests/io/stream/scripted_stream.hpp"
#include "tests/support/runtime.hpp"

#include <array>
#include <limits>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

using namespace forkline;
using namespace std::literals;
using testing::scripted_stream;
using testing::stall;

static_assert(std::is_convertible_v<std::string&, mutable_buffer>);
static_assert(std::is_convertible_v<std::span<std::byte>, mutable_buffer>);
static_assert(!std::is_convertible_v<std::string, mutable_buffer>);
static_assert(!std::is_convertible_v<const std::string&, mutable_buffer>);
static_assert(!std::is_convertible_v<std::vector<int>&, const_buffer>);
static_assert(std::is_convertible_v<mutable_buffer, const_buffer>);
static_assert(owned_bytes<std::string> && owned_bytes<std::vector<std::byte>>);
static_assert(!owned_bytes<std::string&> && !owned_bytes<std::string_view>);

static_assert(readable_stream<scripted_stream> && half_closable_stream<scripted_stream>);
static_assert(!duplex_stream<scripted_stream> && !readable_stream<std::string>);
static_assert(readable_stream<buffered_reader<scripted_stream>>);
static_assert(half_closable_stream<buffered_writer<scripted_stream>>);

namespace {

constexpr auto reset = std::errc::connection_reset;

runtime& pool() {
  static runtime shared({.workers = 2});
  return shared;
}

/// Runs one call to its end.
template <class T>
T now(task<T> call) {
  return pool().block_on(std::move(call));
}

template <class T>
task<> discarding(task<T> call) {
  (void)co_await std::move(call);
}

/// Starts a call, and returns once it has reached the script's next stall.
future<> start_stalling(scripted_stream& stream, task<> call) {
  future<> stalled = stream.next_stall();
  future<> running = pool().spawn(std::move(call));
  pool().block_on(stalled);
  return running;
}

void cancel(future<> running) {
  running.cancel();
  CHECK_THROWS_AS(pool().block_on(running), future_cancelled);
}

template <class T>
void cancel_at_stall(scripted_stream& stream, task<T> call) {
  cancel(start_stalling(stream, discarding(std::move(call))));
}

std::string pattern(std::size_t size) {
  std::string text(size, ' ');
  for (std::size_t i = 0; i != size; ++i) text[i] = static_cast<char>('a' + (i * i / 7 % 26));
  return text;
}

struct reading {
  scripted_stream stream;
  buffered_reader<scripted_stream> reader{stream};

  std::string line(std::size_t limit = default_read_limit) {
    result<std::string> next = now(reader.read_line(limit));
    return next ? *next : std::string("<").append(next.error().message()).append(">");
  }
};

}  // namespace

TEST_CASE("only a const char array loses its terminating zero") {
  char writable[] = "abc";
  const char unterminated[] = {'a', 'b', 'c'};
  const unsigned char binary[] = {1, 0};
  CHECK(const_buffer("abc").size() == 3);
  CHECK(const_buffer("").empty());
  CHECK(const_buffer("a\0b\0").size() == 4);
  CHECK(const_buffer(writable).size() == 4);
  CHECK(const_buffer(unterminated).size() == 3);
  CHECK(const_buffer(binary).size() == 2);
}

TEST_CASE("first and after stay within a buffer") {
  std::array<std::byte, 5> bytes{};
  const mutable_buffer room(bytes);
  CHECK(room.after(2).data() == &bytes[2]);
  CHECK(room.after(2).size() == 3);
  CHECK(room.after(9).empty());
  CHECK(room.first(9).size() == 5);
  CHECK(const_buffer(room).after(1).first(2).data() == &bytes[1]);
  CHECK(const_buffer(room).after(9).empty());
}

TEST_CASE_FIXTURE(reading, "lines lose their endings, wherever the reads are cut") {
  const std::string text = "one\r\n\ntw\ro\n\r\r\nlast\r";
  for (std::size_t cut = 1; cut != text.size(); ++cut) {
    stream.reads = {text.substr(0, cut), text.substr(cut)};
    for (const char* expected : {"one", "", "tw\ro", "\r", "last\r", "<end of stream>"}) {
      CHECK(line() == expected);
    }
  }
}

TEST_CASE_FIXTURE(reading, "a line past the limit is refused, and is not consumed") {
  stream.reads = {"1234\r"s, "\n12345\n123456"s};
  CHECK(line(4) == "1234");
  CHECK(line(4) == "<too large>");
  CHECK(line(5) == "12345");
  CHECK(line(5) == "<too large>");
  CHECK(line(std::numeric_limits<std::size_t>::max()) == "123456");
}

TEST_CASE_FIXTURE(reading, "an endless line is refused in bounded memory") {
  stream.reads.assign(1000, std::string(5000, 'x'));
  CHECK(line() == "<too large>");
  const std::size_t calls = stream.read_calls;
  CHECK(line() == "<too large>");
  CHECK(stream.read_calls == calls);
  CHECK(reader.capacity() <= 2 * default_read_limit);
}

TEST_CASE_FIXTURE(reading, "a cancelled or failed read_line keeps what it has read") {
  stream.reads = {"he"s, stall(), "ll"s, reset, "o\n"s};
  cancel_at_stall(stream, reader.read_line());
  CHECK(now(reader.read_line()).error() == reset);
  CHECK(line() == "hello");
}

TEST_CASE_FIXTURE(reading, "a cancelled or failed read_exact keeps what it has read") {
  const std::string text = pattern(300'000);
  stream.reads = {text.substr(0, 200'000), stall(), text.substr(200'000, 9), reset,
                  text.substr(200'009) + "rest"};
  std::string abandoned(text.size(), ' ');
  cancel_at_stall(stream, reader.read_exact(abandoned));
  CHECK(now(reader.read_exact(abandoned)).error() == reset);

  std::string room(text.size(), ' ');
  CHECK(now(reader.read_exact(room)));
  CHECK((room == text));
  CHECK(now(reader.read_exact(room)).error() == errc::end_of_stream);
  CHECK(line() == "rest");
}

TEST_CASE_FIXTURE(reading, "read gives buffered bytes first, and bypasses the buffer when large") {
  stream.reads = {"a\nbcd"s, "efg"s, pattern(9000)};
  CHECK(line() == "a");
  std::string room(9000, ' ');
  CHECK(now(reader.read(room)).value() == 3);
  CHECK(room.starts_with("bcd"));
  CHECK(now(reader.read(mutable_buffer())).value() == 0);
  CHECK(now(reader.read({room.data(), 1})).value() == 1);
  CHECK(now(reader.read({room.data() + 1, 5})).value() == 2);
  CHECK(room.starts_with("efg"));
  CHECK(now(reader.read(room)).value() == 9000);
  CHECK(reader.capacity() == 0);
  CHECK(stream.read_calls == 3);
  CHECK(now(reader.read(room)).value() == 0);
}

TEST_CASE_FIXTURE(reading, "a parser can look, consume and ask for more") {
  stream.reads = {"GET /"s, " HTTP"s};
  CHECK(reader.buffered().empty());
  CHECK(now(reader.fill()).value() == 5);
  const std::string_view seen = reader.buffered();
  reader.consume(4);
  CHECK(seen == "GET /");
  CHECK(now(reader.fill()).value() == 5);
  CHECK(reader.buffered() == "/ HTTP");
  CHECK(now(reader.fill(6)).error() == errc::too_large);
  CHECK(now(reader.fill(7)).value() == 0);
  CHECK_THROWS_AS(reader.consume(7), usage_error);
  CHECK(line() == "/ HTTP");
}

TEST_CASE_FIXTURE(reading, "a reader reads in bulk while busy, and holds little while idle") {
  CHECK(reader.capacity() == 0);
  const std::string text = pattern(1'000'000);
  stream.reads = {text + "\n", stall()};
  CHECK((line(text.size()) == text));
  CHECK(stream.read_calls < 20);
  CHECK(reader.capacity() == 0);
  cancel_at_stall(stream, reader.read_line());
  CHECK(reader.capacity() == 2048);
}

TEST_CASE_FIXTURE(reading, "a second reader is told so, and the first is unharmed") {
  stream.reads = {"fir"s, stall(), "st\n"s};
  future<> first = start_stalling(stream, discarding(reader.read_line()));
  CHECK_THROWS_WITH_AS(line(), doctest::Contains("two tasks are using"), usage_error);
  cancel(std::move(first));
  CHECK(line() == "first");
}

TEST_CASE("a loop on a stream that never waits can be timed out, on one worker too") {
  for (const std::size_t workers : testing::worker_counts) {
    scripted_stream stream;
    buffered_reader reader(stream);
    const auto read_for_ever = [&]() -> task<> {
      for (;;) (void)co_await reader.read_line();
    };
    const result<> outcome = runtime({.workers = workers}).block_on(timeout(2ms, read_for_ever()));
    CHECK(outcome.error() == errc::timed_out);
  }
}

TEST_CASE("write_all goes on after short writes, and adds to its count") {
  scripted_stream stream;
  stream.writes = {1U, 2U};
  std::size_t written = 10;
  CHECK(now(stream.write_all("abcdef", written)));
  CHECK(written == 16);
  CHECK(now(stream.write_all("")));
  CHECK(now(stream.write("")).value() == 0);
  CHECK(stream.output == "abcdef");
  CHECK(stream.write_calls == 3);
}

TEST_CASE("write_all owns an rvalue string or vector") {
  scripted_stream stream;
  std::size_t written = 0;
  auto short_text = stream.write_all("short"s);
  auto long_text = stream.write_all(pattern(100), written);
  auto bytes = stream.write_all(std::vector<char>(3, '!'));
  CHECK(now(std::move(short_text)));
  CHECK(now(std::move(long_text)));
  CHECK(now(std::move(bytes)));
  CHECK(stream.output == "short" + pattern(100) + "!!!");
  CHECK(written == 100);
}

TEST_CASE("after a write_all that stopped partway, writes fail unless it counted its bytes") {
  scripted_stream counted;
  scripted_stream uncounted;
  std::size_t written = 0;
  SUBCASE("by an error") {
    counted.writes = uncounted.writes = {2U, reset};
    CHECK(now(counted.write_all("abcd", written)).error() == reset);
    CHECK(now(uncounted.write_all("abcd")).error() == reset);
  }
  SUBCASE("by cancellation") {
    counted.writes = uncounted.writes = {2U, stall()};
    cancel_at_stall(counted, counted.write_all("abcd", written));
    cancel_at_stall(uncounted, uncounted.write_all("abcd"));
  }
  SUBCASE("by a stream that takes nothing") {
    counted.writes = uncounted.writes = {2U, 0U};
    CHECK(now(counted.write_all("abcd", written)).error() == errc::closed);
    CHECK(now(uncounted.write_all("abcd")).error() == errc::closed);
  }
  CHECK(written == 2);
  CHECK(now(counted.write_all("cd")));
  CHECK(counted.output == "abcd");
  CHECK(now(uncounted.write_all("abcd")).error() == errc::closed);
  CHECK(now(uncounted.write("abcd")).error() == errc::closed);
  CHECK(uncounted.output == "ab");
}

TEST_CASE("a write_all that sent nothing can be tried again, but not at the same time") {
  scripted_stream stream;
  stream.writes = {stall()};
  future<> first = start_stalling(stream, discarding(stream.write_all("abcd")));
  CHECK_THROWS_WITH_AS((void)now(stream.write("x")), doctest::Contains("two tasks are writing"),
                       usage_error);
  cancel(std::move(first));
  CHECK(now(stream.write_all("abcd")));
  CHECK(stream.output == "abcd");
}

TEST_CASE("a buffered writer gathers small writes, and passes large ones on in order") {
  scripted_stream stream;
  buffered_writer writer(stream, 8);
  for (const auto piece : {"abc"sv, "def"sv, "gh"sv}) CHECK(now(writer.write_all(piece)));
  CHECK(stream.write_calls == 0);
  CHECK(now(writer.write_all("i")));
  CHECK(stream.output == "abcdefgh");
  CHECK(writer.pending() == 1);
  CHECK(now(writer.write_all("0123456789")));
  CHECK(writer.pending() == 0);
  CHECK(now(writer.flush()));
  CHECK(stream.output == "abcdefghi0123456789");
  CHECK(stream.write_calls == 3);
}

TEST_CASE("a cancelled or failed flush is carried on by the next") {
  scripted_stream stream;
  stream.writes = {2U, stall(), 1U, reset};
  buffered_writer writer(stream);
  CHECK(now(writer.write_all("abcdef")));
  cancel_at_stall(stream, writer.flush());
  CHECK(writer.pending() == 4);
  CHECK(now(writer.flush()).error() == reset);
  CHECK(now(writer.write_all("gh")));
  CHECK(now(writer.flush()));
  CHECK(stream.output == "abcdefgh");
}

TEST_CASE("shutting down a buffered writer flushes first") {
  scripted_stream stream;
  stream.writes = {reset};
  buffered_writer writer(stream);
  CHECK(now(writer.write_all("bye")));
  CHECK(now(shutdown_write(writer)).error() == reset);
  CHECK_FALSE(stream.is_shut_down);
  CHECK(now(shutdown_write(writer)));
  CHECK(stream.output == "bye");
  CHECK(stream.is_shut_down);
  CHECK(now(writer.write_all("more")).error() == errc::closed);
}

TEST_CASE("copy moves every byte, those that a reader has buffered too") {
  const std::string body = pattern(200'000);
  scripted_stream from;
  scripted_stream to;
  from.reads = {"head\n" + body};
  to.writes = {1U, 700U};
  buffered_reader reader(from);
  CHECK(now(reader.read_line()).value() == "head");
  CHECK(now(copy(reader, to)).value() == body.size());
  CHECK((to.output == body));
  CHECK_FALSE(to.is_shut_down);
}

TEST_CASE("copy reads no further while a write waits, and tells how far it got") {
  scripted_stream from;
  scripted_stream to;
  from.reads = {"abcd"s, "efgh"s};
  std::size_t copied = 0;
  SUBCASE("when it is cancelled") {
    to.writes = {3U, stall()};
    cancel_at_stall(to, copy(from, to, copied));
    CHECK(from.read_calls == 1);
  }
  SUBCASE("when a write fails") {
    to.writes = {3U, reset};
    CHECK(now(copy(from, to, copied)).error() == reset);
  }
  SUBCASE("when a read fails") {
    from.reads = {"abc"s, reset};
    CHECK(now(copy(from, to, copied)).error() == reset);
  }
  CHECK(copied == 3);
  CHECK(to.output == "abc");
}
