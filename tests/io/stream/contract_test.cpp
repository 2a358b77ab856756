// What every kind of stream promises, and what any_stream adds.
#include "tests/io/stream/stream_kinds.hpp"
#include "tests/support/throws.hpp"

#include <array>
#include <chrono>
#include <optional>
#include <string>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

constexpr std::size_t seeds_for_each_kind = scaled(3);

const std::string& long_text() {
  static const std::string text = pattern(too_many_bytes);
  return text;
}

task<> try_kind(const stream_kind& kind, task<> (*body)(stream_link&)) {
  const std::unique_ptr<stream_link> link = co_await kind.make();
  co_await body(*link);
}

/// Runs the coroutine `body(link)` for each kind, on a single worker or in simulations.
void on_each_kind(task<> (*body)(stream_link&)) {
  runtime workers({.workers = 1});
  std::uint64_t seed = 0;
  for (const stream_kind& kind : stream_kinds()) {
    INFO(std::string(kind.name));
    if (!tests_simulation()) {
      CHECK_NOTHROW(workers.block_on(try_kind(kind, body)));
      continue;
    }
    for (std::size_t round = 0; round < seeds_for_each_kind; ++round, ++seed) {
      CAPTURE(seed);
      CHECK_NOTHROW(simulate(seed, try_kind(kind, body)));
    }
  }
}

template <class T>
task<T> value_of(task<result<T>> call) {
  result<T> outcome = co_await std::move(call);
  co_return std::move(outcome).value();
}

template <class T>
task<> expect(task<result<T>> call, std::error_code wanted = {}) {
  const result<T> outcome = co_await std::move(call);
  CHECK(outcome.error() == wanted);
}

bool says_at_once(const std::string& message) {
  return message.find("at once") != std::string::npos;
}

task<> expect_rest(stream_link& link, std::string wanted) {
  const std::string got = co_await value_of(read_all(link, unbounded));
  CHECK(got.size() == wanted.size());
  CHECK((got == wanted));
}

/// Completes when one byte has arrived. The write of long_text() that it belongs to is then
/// partway.
task<> take_first_byte(stream_link& link) {
  std::array<char, 1> byte{};
  co_await expect(link.read(byte));
}

task<> cancel_and_wait(future<result<>> running) {
  running.cancel();
  co_await thrown_by(std::move(running));
}

}  // namespace

TEST_SUITE_BEGIN("contract");

TEST_CASE("a write_all that counts its bytes can be continued after any number of timeouts") {
  on_each_kind([](stream_link& link) -> task<> {
    const const_buffer text = long_text();
    std::size_t written = 0;
    future<result<>> first = spawn(link.write_all(text, written));
    co_await take_first_byte(link);
    co_await cancel_and_wait(std::move(first));
    CHECK(written != 0);
    result<> sent = co_await timeout(1ms, link.write_all(text.after(written), written));
    CHECK(sent.error() == errc::timed_out);  // Nobody reads, so it cannot finish.

    future<> reading = spawn(expect_rest(link, long_text().substr(1)));
    for (auto limit = 50us; sent.error() == errc::timed_out; limit += 50us) {
      sent = co_await timeout(limit, link.write_all(text.after(written), written));
    }
    CHECK(sent);
    CHECK(written == text.size());
    co_await expect(link.shutdown_write());
    if (!sent) link.close_writer();
    co_await reading;
  });
}

TEST_CASE("a write_all that does not count its bytes ends writing if it stops partway") {
  on_each_kind([](stream_link& link) -> task<> {
    future<result<>> first = spawn(link.write_all(long_text()));
    co_await take_first_byte(link);
    co_await cancel_and_wait(std::move(first));
    std::size_t written = 0;
    co_await expect(link.write("x"), errc::closed);
    co_await expect(link.write_all(long_text()), errc::closed);
    co_await expect(link.write_all(long_text(), written), errc::closed);
    CHECK(written == 0);
  });
}

TEST_CASE("a task that is cancelled already writes nothing, reads nothing and breaks nothing") {
  on_each_kind([](stream_link& link) -> task<> {
    const auto too_late = [&]() -> task<> {
      std::array<char, 1> byte{};
      co_await thrown_by(sleep_for(forever));
      co_await thrown_by(link.write("no"));
      co_await thrown_by(link.write_all("no"));
      co_await thrown_by(link.read(byte));
    };
    co_await expect(link.write_all("one"));
    static_cast<void>(co_await timeout(1ms, too_late()));
    co_await expect(link.write_all("two"));
    co_await expect(link.shutdown_write());
    co_await expect_rest(link, "onetwo");
  });
}

TEST_CASE("a stream throws nothing to be cancelled, in a read or in a write") {
  on_each_kind([](stream_link& link) -> task<> {
    const long before = exceptions_thrown();
    buffered_reader reader(link);
    const auto line = co_await timeout(1ms, reader.read_line());
    const auto all = co_await timeout(1ms, read_all(link, unbounded));
    const auto copied = co_await timeout(1ms, copy(link, link));
    const auto written = co_await timeout(5ms, link.write_all(long_text()));
    for (const std::error_code error :
         {line.error(), all.error(), copied.error(), written.error()}) {
      CHECK(error == errc::timed_out);
    }
    CHECK(exceptions_thrown() == before);
  });
}

TEST_CASE("an empty read or write completes at once, and a read that times out takes nothing") {
  on_each_kind([](stream_link& link) -> task<> {
    const std::size_t read = co_await value_of(link.read(mutable_buffer()));
    const std::size_t written = co_await value_of(link.write(""));
    CHECK(read + written == 0);
    co_await expect(link.write_all(""));

    std::array<char, 1> byte{};
    const result<std::size_t> late = co_await timeout(1ms, link.read(byte));
    CHECK(late.error() == errc::timed_out);
    co_await expect(link.write_all("text"));
    co_await expect(link.shutdown_write());
    co_await expect_rest(link, "text");
  });
}

TEST_CASE("after shutdown_write, writes fail and every read yields the end") {
  on_each_kind([](stream_link& link) -> task<> {
    co_await expect(link.shutdown_write());
    const result<> refused = co_await link.write_all("more");
    CHECK((refused.error() == std::errc::broken_pipe || refused.error() == errc::closed));
    co_await expect_rest(link, "");
    co_await expect_rest(link, "");
  });
}

TEST_CASE("a second writer is told so, and closing ends the first") {
  on_each_kind([](stream_link& link) -> task<> {
    future<> first = spawn(expect(link.write_all(long_text()), errc::closed));
    co_await take_first_byte(link);
    const std::string thrown = co_await thrown_by(link.write("x"));
    CHECK(says_at_once(thrown));
    co_await run_blocking([&] { link.close_writer(); });
    co_await first;
    co_await expect(link.write_all(long_text()), errc::closed);
  });
}

TEST_CASE("a second reader is told so, and closing ends the first") {
  on_each_kind([](stream_link& link) -> task<> {
    std::array<char, 1> byte{};
    // Either may start first.
    future<std::string> one = spawn(thrown_by(expect(link.read(byte), errc::closed)));
    future<std::string> other = spawn(thrown_by(expect(link.read(byte), errc::closed)));
    const auto ended = co_await when_any(one, other);
    const bool is_one = std::get<0>(ended).has_value();
    CHECK(says_at_once(is_one ? *std::get<0>(ended) : *std::get<1>(ended)));
    co_await run_blocking([&] { link.close_reader(); });
    future<std::string>& first = is_one ? other : one;
    const std::string thrown = co_await first;
    CHECK(thrown.empty());
    co_await expect(link.read(byte), errc::closed);
  });
}

TEST_CASE("a write that waits fails with broken_pipe or a reset when its reader goes") {
  on_each_kind([](stream_link& link) -> task<> {
    future<result<>> writing = spawn(link.write_all(long_text()));
    co_await take_first_byte(link);
    link.close_reader();
    const result<> sent = co_await writing;
    CHECK((sent.error() == std::errc::broken_pipe || sent.error() == std::errc::connection_reset));
  });
}

TEST_SUITE_END();

ONE_WORKER_CONTRACT_CASE("an any_stream that is empty, moved from or closed behaves as closed") {
  both_ends<any_stream> ends = erased(memory_ends());
  const any_stream taken = std::move(ends.first);
  ends.second.close();
  any_stream empty;
  for (any_stream* each : {&empty, &ends.first, &ends.second}) {
    std::array<char, 1> byte{};
    std::size_t written = 0;
    co_await expect(each->read(byte), errc::closed);
    co_await expect(each->write(byte), errc::closed);
    co_await expect(each->write_all("x"s, written), errc::closed);
    co_await expect(each->shutdown_write(), errc::closed);
    each->close();
  }
  CHECK(empty.get_if<memory_stream>() == nullptr);
  CHECK(taken.get_if<memory_stream>() != nullptr);
  CHECK(taken.get_if<tcp_stream>() == nullptr);
}

ONE_WORKER_CONTRACT_CASE(
    "an any_stream's operations survive a move, and end when it is destroyed or replaced") {
  for (const bool is_replaced : {false, true}) {
    both_ends<any_stream> ends = erased(memory_ends());
    std::array<char, 1> byte{};
    future<> reading = spawn(expect(ends.first.read(byte), errc::closed));
    future<> writing = spawn(expect(ends.first.write_all(pattern(50'000)), errc::closed));
    co_await settle();
    const memory_stream* inside = ends.first.get_if<memory_stream>();
    std::optional<any_stream> moved(std::move(ends.first));
    CHECK(moved->get_if<memory_stream>() == inside);
    if (is_replaced) {
      *moved = memory_stream();
    } else {
      moved.reset();
    }
    co_await reading;
    co_await writing;
  }
}

ONE_WORKER_CONTRACT_CASE("a handler of serve can take an any_stream, and buffer and copy it") {
  const auto handler = [](any_stream client) -> task<> {
    CHECK(client.get_if<tcp_stream>() != nullptr);
    buffered_reader reader(client);
    buffered_writer writer(client);
    co_await expect(reader.read_line());
    co_await expect(copy(reader, writer));
    co_await expect(writer.shutdown_write());
  };
  tcp_listener listener = listen_on_loopback();
  const address where = listener.local_address();
  event stop;
  auto serving = spawn(serve(std::move(listener), handler, stop.wait()));
  result<tcp_stream> client = co_await tcp_stream::connect(where);
  co_await send_and_finish(*client, "head\nbody");
  const std::string answer = co_await read_to_end(*client);
  CHECK(answer == "body");
  stop.set();
  const result<serve_summary> summary = co_await serving;
  CHECK(summary->accepted == 1);
}
