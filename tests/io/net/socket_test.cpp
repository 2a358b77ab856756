// UDP and Unix sockets.
#include <forkline/io/paths.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/udp.hpp>
#include <forkline/io/unix_socket.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <unistd.h>

#include <set>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

static_assert(duplex_stream<unix_stream>);

namespace {

/// Receives one datagram. Yields its bytes, with "..." if it was truncated, or the error.
task<std::string> receive_text(udp_socket& on, address sender) {
  std::array<char, 8> buffer{};
  const auto got = co_await on.recv(buffer);
  if (!got) co_return error_text(got.error());
  CHECK(got->sender == sender);
  co_return std::string(buffer.data(), got->size) + (got->is_truncated ? "..." : "");
}

task<> check_datagrams(std::string local) {
  udp_socket in = udp_socket::bind(local).value();
  udp_socket out = udp_socket::bind(local).value();
  const address to = in.local_address().value();
  const address from = out.local_address().value();
  for (const std::string text : {"12345678", "", "123456789"}) {
    const std::string expected = text.size() > 8 ? "12345678..." : text;
    auto waiting = spawn(receive_text(in, from));
    co_await settle();
    for (int count = 0; count < 2; ++count) {
      const auto sent = co_await out.send_to(text, to);
      CHECK(sent.has_value());
    }
    const std::string first = co_await waiting;
    const std::string second = co_await receive_text(in, from);
    CHECK(first == expected);
    CHECK(second == expected);
  }
}

task<> check_connection(unix_stream near, unix_stream far) {
  CHECK(far.peer_credentials().value().process == (is_in_simulation() ? 1000 : getpid()));
  CHECK(near.peer_credentials().value().user == (is_in_simulation() ? 1000 : geteuid()));
  auto reader = spawn(read_all(far, too_many_bytes));
  const auto sent = co_await near.write_all(pattern(too_many_bytes));
  CHECK(sent.has_value());
  near.shutdown_write().value();
  const auto got = co_await reader;
  CHECK((got.value() == pattern(too_many_bytes)));
  near.close();
  const auto late = co_await far.write("x");
  CHECK(late.error() == std::errc::broken_pipe);
}

}  // namespace

CONTRACT_CASE("datagrams keep their boundaries and sender, whether or not the receiver waited") {
  co_await check_datagrams("127.0.0.1:0");
  if (machine_has_ipv6()) co_await check_datagrams("[::1]:0");
}

CONTRACT_CASE("several tasks may receive, and one that timed out took no datagram") {
  udp_socket socket = udp_socket::bind("127.0.0.1:0").value();
  const address self = socket.local_address().value();
  std::vector<future<std::string>> receivers(8);
  for (auto& each : receivers) each = spawn(receive_text(socket, self));
  const auto early = co_await timeout(1ms, receive_text(socket, self));
  CHECK(early.error() == errc::timed_out);
  for (std::size_t index = 0; index < receivers.size(); ++index) {
    const std::string text = std::to_string(index);
    const auto sent = co_await socket.send_to(text, self);
    CHECK(sent.has_value());
  }
  std::set<std::string> got;
  for (auto& each : receivers) got.insert(co_await each);
  CHECK(got.size() == receivers.size());
}

ONE_WORKER_CONTRACT_CASE("UDP reports a closed port, a long datagram, no peer and a port in use") {
  udp_socket socket = udp_socket::bind("127.0.0.1:0").value();
  // Connected to itself, it holds its port and refuses every other sender.
  udp_socket holder = udp_socket::bind("127.0.0.1:0").value();
  const address gone = holder.local_address().value();
  holder.connect(gone).value();
  CHECK(udp_socket::bind(socket.local_address().value()).error() == std::errc::address_in_use);
  const auto unaddressed = co_await socket.send("x");
  CHECK(unaddressed.error() == std::errc::destination_address_required);

  socket.connect(gone).value();
  CHECK(socket.peer_address().value() == gone);
  const std::string huge(70'000, 'x');
  const auto too_long = co_await socket.send(huge);
  CHECK(too_long.error() == std::errc::message_size);
  auto waiting = spawn(receive_text(socket, gone));
  co_await settle();
  const auto sent = co_await socket.send("x");
  const std::string refusal = co_await waiting;
  CHECK(sent.has_value());
  CHECK(refusal == error_text(std::make_error_code(std::errc::connection_refused)));
}

ONE_WORKER_CONTRACT_CASE("a wildcard holds its port on every address that it serves") {
  struct attempt {
    const char* first;
    const char* second;
    bool is_v6_only;
    bool conflicts;
  };
  for (const attempt& each :
       {attempt{"127.0.0.15:0", "127.0.0.16:0", false, false},
        attempt{"127.0.0.15:0", "0.0.0.0:0", false, true},
        attempt{"0.0.0.0:0", "127.0.0.15:0", false, true},
        attempt{"127.0.0.15:0", "[::]:0", false, true}, attempt{"[::]:0", "[::1]:0", true, true},
        attempt{"[::]:0", "127.0.0.15:0", true, false}}) {
    const address first = address::parse(each.first).value();
    const address second = address::parse(each.second).value();
    if ((first.is_v6() || second.is_v6()) && !machine_has_ipv6()) continue;
    const udp_socket holder = udp_socket::bind(first, {.v6_only = each.is_v6_only}).value();
    const auto rival = udp_socket::bind(second.with_port(holder.local_address()->port()));
    CHECK((rival.error() == std::errc::address_in_use) == each.conflicts);
  }
  co_return;
}

ONE_WORKER_CONTRACT_CASE("a Unix stream that closes with bytes unread resets its peer, once") {
  auto ends = unix_stream::pair().value();
  const auto unread = co_await ends.first.write_all("x");
  const auto last = co_await ends.second.write_all("y");
  ends.second.close();
  std::array<char, 8> buffer{};
  const auto bytes = co_await ends.first.read(buffer);
  const auto reset = co_await ends.first.read(buffer);
  const auto end = co_await ends.first.read(buffer);
  CHECK((unread && last && bytes.value() == 1));
  CHECK(reset.error() == std::errc::connection_reset);
  CHECK(end.value() == 0);
}

TEST_CASE("UDP options reach the kernel, and only a UDP socket is adopted") {
  udp_socket first = udp_socket::bind("127.0.0.1:0", {.reuse_port = true}).value();
  const address shared = first.local_address().value();
  CHECK(udp_socket::bind(shared, {.reuse_port = true}).has_value());
  first.set_broadcast(true).value();
  const udp_socket second = udp_socket::adopt(first.release().value()).value();
  CHECK(second.get_option(SOL_SOCKET, SO_BROADCAST).value() == 1);
  CHECK(first.local_address().error() == errc::closed);
  const connection link;
  CHECK(udp_socket::adopt(link.near.native_handle()).error() == std::errc::wrong_protocol_type);
  CHECK(unix_stream::adopt(link.near.native_handle()).error() ==
        std::errc::address_family_not_supported);
}

CONTRACT_CASE("Unix streams connect by path, by abstract name and as a pair") {
  const scratch_directory scratch;
  const std::string path = scratch / "socket";
  for (const char* prefix : {"@", ""}) {
    const std::string name = prefix + path;
    unix_listener listener = unix_listener::bind(name).value();
    if (!is_in_simulation()) listener = unix_listener::adopt(listener.release().value()).value();
    const auto on_disk = co_await path_status(path);
    CHECK(on_disk.has_value() == (name == path));
    auto accepting = spawn(listener.accept());
    auto near = co_await unix_stream::connect(name);
    auto far = co_await accepting;
    co_await check_connection(*std::move(near), *std::move(far));
  }
  auto ends = unix_stream::pair().value();
  if (!is_in_simulation()) ends.first = unix_stream::adopt(ends.first.release().value()).value();
  co_await check_connection(std::move(ends.first), std::move(ends.second));
}

ONE_WORKER_CONTRACT_CASE(
    "a Unix connect waits for room in the backlog, and can be timed out there") {
  const scratch_directory scratch;
  const std::string path = scratch / "socket";
  unix_listener listener = unix_listener::bind(path, {.backlog = 0}).value();
  const auto filler = co_await unix_stream::connect(path);
  const auto stopped = co_await timeout(2ms, unix_stream::connect(path));
  CHECK(stopped.error() == errc::timed_out);
  auto waiting = spawn(unix_stream::connect(path));
  co_await settle();
  const auto accepted = co_await listener.accept();
  const auto connected = co_await waiting;
  CHECK((filler && accepted && connected));
}

ONE_WORKER_CONTRACT_CASE("a bad Unix name is refused, and only a stale socket is replaced") {
  const scratch_directory scratch;
  CHECK(unix_listener::bind("").error() == std::errc::invalid_argument);
  CHECK(unix_listener::bind("@a\0b"sv).error() == std::errc::invalid_argument);
  const auto too_long = co_await unix_stream::connect(scratch / std::string(108, 'x'));
  CHECK(too_long.error() == std::errc::filename_too_long);
  const std::string path = scratch / "socket";
  const auto missing = co_await unix_stream::connect(path);
  CHECK(missing.error() == std::errc::no_such_file_or_directory);

  unix_listener listener = unix_listener::bind(path).value();
  CHECK(unix_listener::bind(path, {.replace_stale = true}).error() == std::errc::address_in_use);
  listener.close();
  const auto stale = co_await unix_stream::connect(path);
  CHECK(stale.error() == std::errc::connection_refused);
  CHECK(unix_listener::bind(path).error() == std::errc::address_in_use);
  CHECK(unix_listener::bind(path, {.replace_stale = true}).has_value());

  const std::string plain = scratch / "plain";
  const auto made = co_await replace_file(plain, std::string());
  CHECK(made.has_value());
  CHECK(unix_listener::bind(plain, {.replace_stale = true}).error() == std::errc::address_in_use);
}
