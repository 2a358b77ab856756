// Other libraries' descriptors, pipes and the standard streams.
#include <forkline/io/copy.hpp>
#include <forkline/io/pipe.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/readiness.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <pty.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/io/support.hpp"
#include "tests/support/death.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

static_assert(readable_stream<pipe_reader> && !writable_stream<pipe_reader>);
static_assert(half_closable_stream<pipe_writer> && !readable_stream<pipe_writer>);

namespace {

std::array<int, 2> plain_pipe() {
  std::array<int, 2> ends{};
  REQUIRE(pipe2(ends.data(), O_CLOEXEC) == 0);
  return ends;
}

task<> check_pipe(pipe_reader in, pipe_writer out) {
  static const std::string bytes = pattern(200'000);
  std::array<char, 1> byte{};
  const auto early = co_await timeout(1ms, in.read(byte));
  CHECK(early.error() == errc::timed_out);
  auto reader = spawn(read_all(in, 200'000));
  const auto sent = co_await out.write_all(bytes);
  CHECK(sent.has_value());
  co_await settle();
  out.shutdown_write().value();  // The reader is waiting, and gets EPOLLHUP alone.
  const auto got = co_await reader;
  CHECK((got.value() == bytes));
}

/// In a child: copies `input` to `output` as its standard streams, which must stay blocking.
void act_as_cat(int input, int output) {
  dup2(input, STDIN_FILENO);
  dup2(output, STDOUT_FILENO);
  pipe_reader in = standard_input().value();
  pipe_writer out = standard_output().value();
  pipe_writer log = standard_error().value();
  runtime pool({.workers = 1});
  const std::size_t count = pool.block_on(copy(in, out)).value();
  in.close();
  const bool is_blocking = (fcntl(STDIN_FILENO, F_GETFL) & O_NONBLOCK) == 0;
  pool.block_on(log.write_all(std::to_string(count) + (is_blocking ? " copied" : ""))).value();
}

/// Where to write and where to read: a pipe, a socket, a file and a terminal.
std::array<std::array<int, 2>, 4> kinds_of_stream() {
  const std::array<int, 2> piped = plain_pipe();
  std::array<int, 2> sockets{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets.data()) == 0);
  const int stored = memfd_create("stream", 0);
  const int reopened = open(("/proc/self/fd/" + std::to_string(stored)).c_str(), O_RDONLY);
  std::array<int, 2> terminal{};
  REQUIRE(openpty(&terminal[0], &terminal[1], nullptr, nullptr, nullptr) == 0);
  return {{{piped[1], piped[0]}, sockets, {stored, reopened}, terminal}};
}

}  // namespace

TEST_CASE("several tasks may wait on another library's descriptor, which stays as it was") {
  on_each_size([]() -> task<> {
    const std::size_t at_start = open_descriptors();
    const std::array<int, 2> ends = plain_pipe();
    const auto early = co_await timeout(1ms, wait_readable(ends[0]));
    CHECK(early.error() == errc::timed_out);
    auto first = spawn(wait_readable(ends[0]));
    auto second = spawn(wait_readable(ends[0]));
    co_await settle();
    CHECK(write(ends[1], "x", 1) == 1);
    const auto one = co_await first;
    const auto two = co_await second;
    const auto again = co_await wait_readable(ends[0]);
    CHECK((one && two && again));
    CHECK((fcntl(ends[0], F_GETFL) & O_NONBLOCK) == 0);
    for (const int end : ends) CHECK(close(end) == 0);
    CHECK(open_descriptors() == at_start);
  });
}

TEST_CASE("wait_writable waits for room, and a bad descriptor is an error") {
  on_one_worker([]() -> task<> {
    const std::array<int, 2> ends = plain_pipe();
    std::string bytes(fcntl(ends[1], F_GETPIPE_SZ), 'x');
    CHECK(write(ends[1], bytes.data(), bytes.size()) == std::ssize(bytes));
    auto waiting = spawn(wait_writable(ends[1]));
    co_await settle();
    CHECK(!waiting.is_done());
    CHECK(read(ends[0], bytes.data(), bytes.size()) == std::ssize(bytes));
    const auto ready = co_await waiting;
    CHECK(ready.has_value());
    for (const int end : ends) close(end);
    const auto closed = co_await wait_writable(ends[1]);
    const auto negative = co_await wait_readable(-1);
    CHECK(closed.error() == std::errc::bad_file_descriptor);
    CHECK(negative.error() == std::errc::bad_file_descriptor);
  });
}

CONTRACT_CASE("a pipe carries bytes and shows its writer's end") {
  auto made = make_pipe().value();
  co_await check_pipe(std::move(made.first), std::move(made.second));
}

TASK_CASE("an adopted pipe carries bytes and shows its writer's end") {
  const std::array<int, 2> ends = plain_pipe();
  co_await check_pipe(pipe_reader::adopt(ends[0]).value(), pipe_writer::adopt(ends[1]).value());
  CHECK(pipe_reader::adopt(-1).error() == std::errc::bad_file_descriptor);
}

ONE_WORKER_CONTRACT_CASE("a pipe whose reader goes ends a waiting write, and raises no SIGPIPE") {
  auto ends = make_pipe().value();
  auto writer = spawn(ends.second.write_all(std::string(2 * too_many_bytes, 'x')));
  co_await settle();
  ends.first.close();
  const auto written = co_await writer;
  CHECK(written.error() == std::errc::broken_pipe);
}

TEST_CASE("the standard streams work on a pipe, a socket, a file and a terminal") {
  const auto inputs = kinds_of_stream();
  const auto outputs = kinds_of_stream();
  for (std::size_t kind = 0; kind < inputs.size(); ++kind) {
    CAPTURE(kind);
    const auto [to_input, input] = inputs[kind];
    const auto [output, from_output] = outputs[kind];
    REQUIRE(write(to_input, "hello\n", 6) == 6);
    const bool is_terminal = isatty(input) == 1;
    REQUIRE((is_terminal ? write(to_input, "\x04", 1) : close(to_input)) >= 0);
    const child_end end = run_in_child([&] { act_as_cat(inputs[kind][1], outputs[kind][0]); });
    REQUIRE(end.stderr_text == "6 copied");
    std::string got(6, '.');
    CHECK(read(from_output, got.data(), got.size()) == 6);
    CHECK(got == "hello\n");
    if (is_terminal) close(to_input);
    for (const int fd : {input, output, from_output}) close(fd);
  }
}
