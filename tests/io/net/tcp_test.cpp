// Connecting, accepting, reading and writing.
#include <forkline/io/buffered_reader.hpp>
#include <forkline/io/stream.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

static_assert(duplex_stream<tcp_stream>);

namespace {

task<> check_connection_on(tcp_listener listener) {
  auto [accepted, connected] =
      co_await when_all(listener.accept(), tcp_stream::connect(listener.local_address()));
  CHECK(connected->peer_address().value() == listener.local_address());
  CHECK(accepted->peer_address().value() == connected->local_address().value());
  for (const tcp_stream* end : {&*accepted, &*connected}) {
    CHECK(end->get_option(IPPROTO_TCP, TCP_NODELAY).value() == 1);
    if (!is_in_simulation()) CHECK(fcntl(end->native_handle(), F_GETFD) == FD_CLOEXEC);
  }
  co_await send_text(*connected, "hello");
  const std::string got = co_await read_some(*accepted);
  CHECK(got == "hello");
}

/// Sets up a write to `link.near` that cannot complete by itself.
template <class Write>
task<result<>> time_out_once_begun(connection& link, Write write) {
  auto writing = spawn(std::move(write));
  const auto begun = co_await link.far.wait_readable();
  CHECK(begun.has_value());
  co_return co_await timeout(1ms, std::move(writing));
}

/// Carries out each letter of `script` on a new connection, and yields what the near end saw.
///
/// The near end: r reads, w writes a byte, s shuts down. The far end: R reads, W writes a byte, S
/// shuts down, C closes, A closes with a reset. A dot waits until the near end has been reset.
task<std::string> play(std::string_view script) {
  connection link;
  std::string seen;
  for (const char letter : script) {
    tcp_stream& end = letter >= 'a' ? link.near : link.far;
    std::string outcome = "ok";
    if (letter == 'r' || letter == 'R') {
      outcome = co_await read_some(end);
    } else if (letter == 'w' || letter == 'W') {
      const auto sent = co_await end.write("x");
      if (!sent) outcome = error_text(sent.error());
    } else if (letter == 's' || letter == 'S') {
      if (const result<> shut = end.shutdown_write(); !shut) outcome = error_text(shut.error());
    } else if (letter == '.') {
      // Loopback nearly always delivers within the call, but a busy kernel may put it off.
      pollfd hang_up{.fd = link.near.native_handle(), .events = 0, .revents = 0};
      if (!is_in_simulation()) CHECK(poll(&hang_up, 1, -1) == 1);
    } else {
      end.set_reset_on_close(letter == 'A').value();
      end.close();
    }
    if (letter >= 'a') seen += (outcome.empty() ? "end" : outcome) + "; ";
  }
  co_return seen;
}

}  // namespace

CONTRACT_CASE("both ends of a connection agree on addresses, and have no delay and close-on-exec") {
  co_await check_connection_on(listen_on_loopback());
}

CONTRACT_CASE("IPv6 connects too" * doctest::skip(!machine_has_ipv6())) {
  auto listener = tcp_listener::bind("[::1]:0");
  if (listener.error() == std::errc::address_not_available) {
    MESSAGE("not checked: loopback has no IPv6 address");
    co_return;
  }
  co_await check_connection_on(std::move(listener).value());
}

ONE_WORKER_CONTRACT_CASE("a refused connection and a port in use are errors") {
  const refusing_port closed;
  const auto refused = co_await tcp_stream::connect(closed.local_address());
  CHECK(refused.error() == std::errc::connection_refused);
  const tcp_listener first = tcp_listener::bind("127.0.0.1:0", {.reuse_port = true}).value();
  CHECK(tcp_listener::bind(first.local_address()).error() == std::errc::address_in_use);
  CHECK(tcp_listener::bind(first.local_address(), {.reuse_port = true}).has_value());
  CHECK(tcp_listener::bind("localhost").error() == std::errc::invalid_argument);
}

CONTRACT_CASE("a reader and a writer share a stream, and every byte arrives in order") {
  connection link;
  link.shrink_buffers();
  const std::string bytes = pattern(too_many_bytes);
  const auto ends =
      co_await when_all(send_and_finish(link.near, bytes), echo(link.far), read_to_end(link.near));
  CHECK((std::get<2>(ends) == bytes));
}

ONE_WORKER_CONTRACT_CASE("the end is seen even if it arrives with the last bytes") {
  connection link;
  auto reader = spawn(read_to_end(link.far));
  co_await settle();
  co_await send_and_finish(link.near, "last words");
  const std::string got = co_await reader;
  CHECK(got == "last words");
}

TEST_CASE("bytes behind urgent data are not stranded") {
  on_one_worker([]() -> task<> {
    connection link;
    auto reader = spawn(read_some(link.far));
    co_await settle();
    CHECK(send(link.near.native_handle(), "ab!", 3, MSG_OOB) == 3);
    co_await send_text(link.near, "cd");
    std::string got = co_await reader;
    while (got.size() < 4) got += co_await read_some(link.far);
    CHECK(got == "abcd");
  });
}

ONE_WORKER_CONTRACT_CASE("empty reads and writes end at once") {
  connection link;
  co_await send_text(link.far, "x");
  co_await read_some(link.near);
  const auto read = co_await link.near.read({});
  const auto written = co_await link.near.write("");
  const auto all = co_await link.near.write_all("");
  const auto none = co_await link.near.write_all_vectored({});
  CHECK(read.value() == 0);
  CHECK(written.value() == 0);
  CHECK(all.has_value());
  CHECK(none.has_value());
}

CONTRACT_CASE("vectored writes keep their order across empty parts, many parts and short writes") {
  connection link;
  link.shrink_buffers();
  const std::string bytes = pattern(too_many_bytes);
  std::vector<const_buffer> parts;
  for (const_buffer rest = bytes; !rest.empty(); rest = rest.after(parts.back().size())) {
    parts.push_back(rest.first(parts.size() % 7 * 501));
  }
  auto reader = spawn(read_to_end(link.far));
  const auto first = co_await link.near.write_vectored(std::span(parts).first(3));
  CHECK(first.value() == 1503);
  const auto rest = co_await link.near.write_all_vectored(std::span(parts).subspan(3));
  CHECK(rest.has_value());
  link.near.close();
  const std::string got = co_await reader;
  CHECK((got == bytes));
}

ONE_WORKER_CONTRACT_CASE("write_all owns an rvalue, however the operation is moved") {
  connection link;
  auto write = link.near.write_all(std::string("short\n"));
  auto moved = std::move(write);
  const auto written = co_await std::move(moved);
  CHECK(written.has_value());
  buffered_reader reader(link.far);
  const auto line = co_await reader.read_line();
  CHECK(line.value() == "short");
}

CONTRACT_CASE("a write_all that stops partway breaks the stream for writing") {
  connection link;
  link.shrink_buffers();
  const std::string bytes = pattern(too_many_bytes);
  const auto stopped = co_await time_out_once_begun(link, link.near.write_all(bytes));
  CHECK(stopped.error() == errc::timed_out);
  const auto retried = co_await link.near.write("more");
  CHECK(retried.error() == errc::closed);
  co_await send_text(link.far, "reading goes on");
  const std::string got = co_await read_some(link.near);
  CHECK(got == "reading goes on");
}

CONTRACT_CASE("a counted write_all tells how far it got, and can be resumed from there") {
  connection link;
  link.shrink_buffers();
  const std::string bytes = pattern(too_many_bytes);
  std::size_t written = 0;
  const auto stopped = co_await time_out_once_begun(link, link.near.write_all(bytes, written));
  CHECK(stopped.error() == errc::timed_out);
  CHECK(written > 0);
  auto reader = spawn(read_to_end(link.far));
  const auto rest = co_await link.near.write_all(const_buffer(bytes).after(written), written);
  CHECK(rest.has_value());
  CHECK(written == bytes.size());
  link.near.close();
  const std::string got = co_await reader;
  CHECK((got == bytes));
}

ONE_WORKER_CONTRACT_CASE("a reset ends a waiting read and write, and raises no SIGPIPE") {
  connection link;
  link.shrink_buffers();
  auto reader = spawn(read_some(link.near));
  co_await settle();
  link.far.set_reset_on_close(true).value();
  link.far.close();
  const std::string got = co_await reader;
  CHECK(got == error_text(std::make_error_code(std::errc::connection_reset)));
  const auto written = co_await link.near.write("x");
  CHECK(written.error() == std::errc::broken_pipe);

  connection other;
  other.shrink_buffers();
  auto writer = spawn(send_text(other.near, pattern(too_many_bytes)));
  co_await settle();
  other.far.close();
  const std::string thrown = co_await thrown_by(std::move(writer));
  CHECK(thrown == std::make_error_code(std::errc::connection_reset).message());
}

ONE_WORKER_CONTRACT_CASE(
    "an end or a reset comes after the bytes before it, and an error comes once") {
  const std::string reset = error_text(std::make_error_code(std::errc::connection_reset)) + "; ";
  const std::string broken = error_text(std::make_error_code(std::errc::broken_pipe)) + "; ";
  const std::string gone = error_text(std::make_error_code(std::errc::not_connected)) + "; ";
  const std::vector<std::pair<const char*, std::string>> scripts{
      {"WSrrrwRw", "x; end; end; ok; ok; "},          // The far end only stops writing.
      {"sswWr", "ok; ok; " + broken + "x; "},         // The near end does.
      {"Crw.wr", "end; ok; " + broken + "end; "},     // A write to a closed socket draws a reset.
      {"WA.rrrw", "x; " + reset + "end; " + broken},  // A read takes the error.
      {"WA.wwrr", reset + broken + "x; end; "},       // A write takes it.
      {"SrA.rw", "end; end; " + broken},              // After the end, no read sees a reset.
      {"wC.rs", "ok; " + reset + gone},               // Closing with bytes unread is a reset.
      {"wRCr", "ok; end; "},
  };
  for (const auto& [script, expected] : scripts) {
    const std::string seen = co_await play(script);
    CHECK_MESSAGE(seen == expected, std::string(script));
  }
}

ONE_WORKER_CONTRACT_CASE(
    "a listener that closes resets its backlog, and its port is free at once") {
  // On 127.0.0.1, another test program might be given the port as soon as it is free.
  tcp_listener listener = tcp_listener::bind("127.0.0.14:0").value();
  const address where = listener.local_address();
  auto [accepted, served] = co_await when_all(listener.accept(), tcp_stream::connect(where));
  auto waiting = co_await tcp_stream::connect(where);
  listener.close();
  const std::string got = co_await read_some(waiting.value());
  CHECK(got == error_text(std::make_error_code(std::errc::connection_reset)));
  CHECK(tcp_listener::bind(where).has_value());
  co_await send_text(served.value(), "still here");
  const std::string heard = co_await read_some(accepted.value());
  CHECK(heard == "still here");
}

ONE_WORKER_CONTRACT_CASE("wait_readable waits for data and takes none") {
  connection link;
  for (int round = 0; round < 2; ++round) {
    auto waiting = spawn(link.far.wait_readable());
    co_await settle();
    CHECK(!waiting.is_done());
    co_await send_text(link.near, "data");
    const auto ready = co_await waiting;
    CHECK(ready.has_value());
    const std::string got = co_await read_some(link.far);
    CHECK(got == "data");
  }
}

CONTRACT_CASE("several tasks may accept on one listener") {
  tcp_listener listener = listen_on_loopback();
  std::vector<future<result<tcp_stream>>> acceptors(8);
  for (auto& each : acceptors) each = spawn(listener.accept());
  co_await settle();
  for (int count = 0; count < 8; ++count) {
    const auto client = co_await tcp_stream::connect(listener.local_address());
    CHECK(client.has_value());
  }
  for (auto& acceptor : acceptors) {
    const auto accepted = co_await acceptor;
    CHECK(accepted.has_value());
  }
}

ONE_WORKER_CONTRACT_CASE("socket options are kept, and bad values are errors") {
  tcp_stream stream = connection().near;
  stream.set_no_delay(false).value();
  stream.set_keep_alive(true, {.idle = 1500ms, .interval = 3s, .probes = 4}).value();
  stream.set_user_timeout(7s).value();
  stream.set_send_buffer_size(32768).value();
  stream.set_receive_buffer_size(16384).value();
  stream.set_option(IPPROTO_IP, IP_TTL, 9).value();
  CHECK(stream.get_option(IPPROTO_TCP, TCP_NODELAY).value() == 0);
  CHECK(stream.get_option(SOL_SOCKET, SO_KEEPALIVE).value() == 1);
  CHECK(stream.get_option(IPPROTO_TCP, TCP_KEEPIDLE).value() == 2);
  CHECK(stream.get_option(IPPROTO_TCP, TCP_KEEPINTVL).value() == 3);
  CHECK(stream.get_option(IPPROTO_TCP, TCP_KEEPCNT).value() == 4);
  CHECK(stream.get_option(IPPROTO_TCP, TCP_USER_TIMEOUT).value() == 7000);
  CHECK(stream.get_option(SOL_SOCKET, SO_SNDBUF).value() == 65536);
  CHECK(stream.get_option(SOL_SOCKET, SO_RCVBUF).value() == 32768);
  CHECK(stream.get_option(IPPROTO_IP, IP_TTL).value() == 9);
  CHECK(stream.set_keep_alive(true, {.idle = -1h}).error() == std::errc::invalid_argument);
  stream.close();
  CHECK(stream.set_no_delay(true).error() == errc::closed);
  co_return;
}

TEST_CASE("adopt refuses the wrong kind of descriptor, and leaves it with the caller") {
  const tcp_listener listener = listen_on_loopback();
  const connection link;
  const int datagrams = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const int local = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  CHECK(tcp_stream::adopt(-1).error() == std::errc::bad_file_descriptor);
  CHECK(tcp_stream::adopt(datagrams).error() == std::errc::wrong_protocol_type);
  CHECK(tcp_stream::adopt(local).error() == std::errc::address_family_not_supported);
  CHECK(tcp_stream::adopt(listener.native_handle()).error() == std::errc::invalid_argument);
  CHECK(tcp_listener::adopt(link.near.native_handle()).error() == std::errc::invalid_argument);
  CHECK(close(datagrams) == 0);
  CHECK(close(local) == 0);
  run(check_connection_on(tcp_listener::adopt(listen_on_loopback().release().value()).value()));
}
