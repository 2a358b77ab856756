// Closing, moving and misusing I/O objects, and the end of their runtime.
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <memory>
#include <optional>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

bool says(const std::string& message, const char* part) {
  return message.find(part) != std::string::npos;
}

task<result<>> write_too_much(tcp_stream& to) {
  co_return co_await to.write_all(pattern(too_many_bytes));
}

task<std::error_code> accept_one(tcp_listener& listener) {
  const auto accepted = co_await listener.accept();
  co_return accepted.error();
}

}  // namespace

TEST_CASE("close from another thread ends a read, a write and an accept with errc::closed") {
  for (const std::size_t workers : worker_counts) {
    runtime pool({.workers = workers});
    connection link;
    link.shrink_buffers();
    tcp_listener listener = listen_on_loopback();
    auto reader = pool.spawn(read_some(link.near));
    auto writer = pool.spawn(write_too_much(link.near));
    auto acceptor = pool.spawn(accept_one(listener));
    pool.block_on(settle());
    const std::size_t before = open_descriptors();
    link.near.close();
    listener.close();
    CHECK(link.near.native_handle() == -1);
    CHECK(pool.block_on(reader) == error_text(errc::closed));
    CHECK(pool.block_on(writer).error() == errc::closed);
    CHECK(pool.block_on(acceptor) == errc::closed);
    CHECK(open_descriptors() == before - 2);
    CHECK(pool.block_on(read_some(link.near)) == error_text(errc::closed));
  }
}

ONE_WORKER_CONTRACT_CASE(
    "a read or an accept that is cancelled, and then closed, ends as cancelled") {
  connection link;
  tcp_listener listener = listen_on_loopback();
  auto reader = spawn(read_some(link.near));
  auto acceptor = spawn(accept_one(listener));
  co_await settle();
  reader.cancel();
  acceptor.cancel();
  link.near.close();
  listener.close();
  const std::string read = co_await thrown_by(std::move(reader));
  const std::string accepted = co_await thrown_by(std::move(acceptor));
  CHECK(read == "the awaited work was cancelled");
  CHECK(accepted == read);
}

ONE_WORKER_CONTRACT_CASE(
    "a started read survives a move, and ends when the stream is destroyed or assigned") {
  connection link;
  auto reader = spawn(read_some(link.near));
  co_await settle();
  auto moved = std::make_unique<tcp_stream>(std::move(link.near));
  co_await send_text(link.far, "still yours");
  std::string got = co_await reader;
  CHECK(got == "still yours");
  got = co_await read_some(link.near);
  CHECK(got == error_text(errc::closed));

  reader = spawn(read_some(*moved));
  auto other = spawn(read_some(link.far));
  co_await settle();
  moved.reset();
  got = co_await reader;
  CHECK(got == error_text(errc::closed));
  got = co_await other;
  CHECK(got.empty());

  connection next;
  reader = spawn(read_some(next.near));
  co_await settle();
  next.near = tcp_stream();
  got = co_await reader;
  CHECK(got == error_text(errc::closed));
}

CONTRACT_CASE("a closed stream's read never takes the bytes of the next owner of its number") {
  for (int round = 0; round < 100; ++round) {
    connection old;
    auto reader = spawn(read_some(old.far));
    if (round % 3 != 0) co_await yield();
    if (round % 3 == 2) co_await sleep_for(0ms);
    old.far.close();
    connection fresh;
    co_await send_text(fresh.near, "to far");
    co_await send_text(fresh.far, "to near");
    const std::string stale = co_await reader;
    const std::string far = co_await read_some(fresh.far);
    const std::string near = co_await read_some(fresh.near);
    REQUIRE(stale == error_text(errc::closed));
    REQUIRE(far + near == "to farto near");
  }
}

ONE_WORKER_CONTRACT_CASE(
    "two readers or two writers at once are a usage_error that harms neither") {
  connection link;
  link.shrink_buffers();
  auto reader = spawn(read_some(link.near));
  auto writer = spawn(send_and_finish(link.near, pattern(too_many_bytes)));
  co_await settle();
  const std::string second_reader = co_await thrown_by(read_some(link.near));
  const std::string second_writer = co_await thrown_by(send_text(link.near, "x"));
  CHECK(says(second_reader, "two readers at once"));
  CHECK(says(second_writer, "two writers at once"));
  CHECK_THROWS_AS(static_cast<void>(link.near.release()), usage_error);
  co_await send_text(link.far, "first");
  const std::string got = co_await reader;
  const std::string sent = co_await read_to_end(link.far);
  co_await writer;
  CHECK(got == "first");
  CHECK((sent == pattern(too_many_bytes)));
}

TEST_CASE("a stream belongs to its first runtime, and release and adopt move it to another") {
  runtime first({.workers = 1});
  runtime second({.workers = 1});
  connection link;
  auto reader = first.spawn(read_some(link.near));
  first.block_on(settle());
  second.block_on(send_text(link.far, "one"));
  CHECK(first.block_on(reader) == "one");
  CHECK(says(second.block_on(thrown_by(read_some(link.near))), "belongs to another runtime"));

  tcp_stream moved = tcp_stream::adopt(link.near.release().value()).value();
  CHECK(!link.near.is_open());
  CHECK(link.near.release().error() == errc::closed);
  reader = second.spawn(read_some(moved));
  second.block_on(settle());
  second.block_on(send_text(link.far, "two"));
  CHECK(second.block_on(reader) == "two");
}

TEST_CASE("shutting down while reading, writing and accepting leaks nothing and frees the port") {
  for (const std::size_t workers : worker_counts) {
    const std::size_t at_start = open_descriptors();
    // On 127.0.0.1, another test program might be given the port as soon as it is free.
    tcp_listener listener = tcp_listener::bind("127.0.0.3:0").value();
    connection kept;
    const auto alive = std::make_shared<int>();
    {
      runtime pool({.workers = workers});
      std::atomic<int> started = 0;
      const auto hold = [&](std::shared_ptr<int>, bool writes) -> task<> {
        connection link;
        link.shrink_buffers();
        ++started;
        if (writes) static_cast<void>(co_await write_too_much(link.near));
        co_await read_some(link.near);
      };
      for (int count = 0; count < 10; ++count) pool.spawn(hold, alive, count % 5 == 0);
      pool.spawn(accept_one(listener));
      pool.block_on(send_text(kept.near, "now it has a runtime"));
      block_until([&] { return started == 10; });
      pool.block_on(settle());
    }
    CHECK(alive.use_count() == 1);
    // What the runtime awaited is closed, though it is not destroyed.
    CHECK(!kept.near.is_open());
    CHECK(run(read_some(kept.near)) == error_text(errc::closed));
    kept.far.close();
    listener.close();
    CHECK(open_descriptors() == at_start);
    CHECK(tcp_listener::bind(listener.local_address()).has_value());
  }
}

TEST_CASE("the drivers' own descriptors are close-on-exec") {
  const auto inheritable = [] {
    int count = 0;
    for (int fd = 0; fd < 256; ++fd) count += fcntl(fd, F_GETFD) == 0 && counts_as_open(fd) ? 1 : 0;
    return count;
  };
  const int before = inheritable();
  const runtime pool({.workers = 2});
  CHECK(inheritable() == before);
}

TEST_CASE("a forked child that closes its copy of a stream does not disturb the parent's") {
  runtime pool({.workers = 1});
  connection link;
  std::array<char, 8> buffer{};
  CHECK(pool.block_on(timeout(1ms, link.near.read(buffer))).error() == errc::timed_out);
  const pid_t child = fork();
  if (child == 0) {
    link.near.close();
    _exit(0);
  }
  CHECK(waitpid(child, nullptr, 0) == child);
  auto reader = pool.spawn(read_some(link.near));
  pool.block_on(settle());
  pool.block_on(send_text(link.far, "still here"));
  CHECK(pool.block_on(reader) == "still here");
}
