// Batches of datagrams, and the addresses of sockets that serve both IPv4 and IPv6.
#include <forkline/io/udp.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <poll.h>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

// An await holds its operation in the coroutine's frame.
static_assert(sizeof(detail::send_datagrams_operation) <= 256);
static_assert(sizeof(detail::receive_datagrams_operation) <= 256);

namespace {

using texts = std::vector<std::string>;

udp_socket on_loopback() { return udp_socket::bind("127.0.0.1:0").value(); }

/// Rooms of eight bytes, and the texts that have been received into them.
struct inbox {
  explicit inbox(std::size_t size) : bytes(size), rooms(bytes.begin(), bytes.end()), heads(size) {}

  /// A truncated text ends with "...".
  void keep(std::size_t count) {
    for (std::size_t index = 0; index < count; ++index) {
      kept.emplace_back(bytes[index].data(), heads[index].size);
      if (heads[index].is_truncated) kept.back() += "...";
    }
  }

  task<> fill(udp_socket& from, std::size_t total) {
    while (kept.size() < total) {
      const auto count = co_await from.recv_many(rooms, heads);
      keep(count.value());
    }
  }

  std::vector<std::array<char, 8>> bytes;
  std::vector<mutable_buffer> rooms;
  std::vector<datagram> heads;
  texts kept;
};

texts numbers(std::size_t count) {
  texts all;
  while (all.size() < count) all.push_back(std::to_string(all.size()));
  return all;
}

std::vector<outgoing_datagram> addressed(const texts& all, std::optional<address> peer) {
  std::vector<outgoing_datagram> batch;
  for (const std::string& text : all) batch.push_back({text, peer});
  return batch;
}

task<std::error_code> send_every(udp_socket& from, std::span<const outgoing_datagram> rest) {
  while (!rest.empty()) {
    const auto sent = co_await from.send_many(rest);
    if (!sent) co_return sent.error();
    rest = rest.subspan(*sent);
  }
  co_return std::error_code();
}

/// Connected to itself, this holds its port and refuses every other sender.
udp_socket refuser() {
  udp_socket holder = on_loopback();
  holder.connect(holder.local_address().value()).value();
  return holder;
}

}  // namespace

CONTRACT_CASE("a batch keeps each datagram's boundaries, peer and sender") {
  udp_socket out = on_loopback();
  udp_socket first = on_loopback();
  udp_socket second = on_loopback();
  out.connect(first.local_address().value()).value();
  inbox at_first(4);
  inbox at_second(4);
  auto waiting = spawn(at_first.fill(first, 3));
  co_await settle();
  const std::vector<outgoing_datagram> batch{
      {"12345678"}, {"other", second.local_address().value()}, {""}, {"123456789"}};
  const auto sent = co_await out.send_many(batch);
  CHECK(sent.value() == 4);
  co_await waiting;
  co_await at_second.fill(second, 1);
  CHECK(at_first.kept == texts{"12345678", "", "12345678..."});
  CHECK(at_second.kept == texts{"other"});
  CHECK(at_first.heads[0].sender == out.local_address().value());
}

ONE_WORKER_CONTRACT_CASE(
    "a batch is limited by max_batch and by the shorter span, and an empty one yields 0") {
  udp_socket socket = on_loopback();
  const texts all = numbers(udp_socket::max_batch + 10);
  const auto batch = addressed(all, socket.local_address().value());
  inbox box(all.size());
  const auto none_sent = co_await socket.send_many({});
  const auto no_rooms = co_await socket.recv_many({}, box.heads);
  const auto no_heads = co_await socket.recv_many(box.rooms, {});
  CHECK((none_sent.value() == 0 && no_rooms.value() == 0 && no_heads.value() == 0));

  const auto most = co_await socket.send_many(batch);
  CHECK(most.value() == udp_socket::max_batch);
  const auto rest = co_await socket.send_many(std::span(batch).subspan(*most));
  CHECK(rest.value() == 10);
  const auto by_rooms = co_await socket.recv_many(std::span(box.rooms).first(1), box.heads);
  box.keep(by_rooms.value());
  const auto by_heads = co_await socket.recv_many(box.rooms, std::span(box.heads).first(1));
  box.keep(by_heads.value());
  const auto by_limit = co_await socket.recv_many(box.rooms, box.heads);
  box.keep(by_limit.value());
  CHECK((*by_rooms == 1 && *by_heads == 1 && *by_limit <= udp_socket::max_batch));
  co_await box.fill(socket, all.size());
  CHECK(box.kept == all);
}

ONE_WORKER_CONTRACT_CASE(
    "a batch stops before a datagram that cannot be sent, and the next call says why") {
  udp_socket socket = on_loopback();
  const texts all{"a", "b", std::string(70'000, 'x'), "c"};
  const auto batch = addressed(all, socket.local_address().value());
  const auto before = co_await socket.send_many(batch);
  const auto at = co_await socket.send_many(std::span(batch).subspan(2));
  const auto after = co_await socket.send_many(std::span(batch).subspan(3));
  CHECK((before.value() == 2 && at.error() == std::errc::message_size && after.value() == 1));
  inbox box(4);
  co_await box.fill(socket, 3);
  CHECK(box.kept == texts{"a", "b", "c"});
}

ONE_WORKER_CONTRACT_CASE("a sender of batches learns that the peer's port is closed") {
  udp_socket socket = on_loopback();
  const udp_socket closed = refuser();
  socket.connect(closed.local_address().value()).value();
  const texts all = numbers(1000);
  const auto batch = addressed(all, std::nullopt);
  const std::error_code error = co_await send_every(socket, batch);
  CHECK(error == std::errc::connection_refused);
}

ONE_WORKER_CONTRACT_CASE(
    "a receiver of batches gets both a pending error and the datagrams beside it") {
  udp_socket socket = on_loopback();
  const udp_socket closed = refuser();
  const texts all = numbers(3);
  const auto batch = addressed(all, socket.local_address().value());
  const auto sent = co_await socket.send_many(batch);
  socket.connect(closed.local_address().value()).value();
  const auto refused = co_await socket.send("x");
  pollfd failure{.fd = socket.native_handle(), .events = 0, .revents = 0};
  CHECK((sent && refused && (is_in_simulation() || poll(&failure, 1, -1) == 1)));

  inbox box(8);
  const auto error = co_await socket.recv_many(box.rooms, box.heads);
  CHECK(error.error() == std::errc::connection_refused);
  co_await box.fill(socket, all.size());
  CHECK(box.kept == all);
}

CONTRACT_CASE("a batch that races its timeout loses no datagram") {
  udp_socket socket = on_loopback();
  const texts all = numbers(120);
  const auto batch = addressed(all, socket.local_address().value());
  inbox box(2);
  for (std::size_t next = 0; next < all.size(); next += 3) {
    auto sender = spawn(send_every(socket, std::span(batch).subspan(next, 3)));
    for (auto limit = 1us; box.kept.size() < next + 3; limit *= 2) {
      const auto count = co_await timeout(limit, socket.recv_many(box.rooms, box.heads));
      box.keep(count.value_or(0));
    }
    const std::error_code error = co_await sender;
    CHECK(!error);
  }
  CHECK(box.kept == all);
}

ONE_WORKER_CONTRACT_CASE(
    "a UDP socket on [::] names IPv4 peers as IPv4, and reaches them by that name" *
    doctest::skip(!machine_has_ipv6())) {
  udp_socket both = udp_socket::bind("[::]:0").value();
  udp_socket v4 = on_loopback();
  const address client = v4.local_address().value();
  const address server = client.with_port(both.local_address().value().port());
  const texts two = numbers(2);
  const auto questions = addressed(two, server);
  const auto asked = co_await v4.send_many(questions);
  inbox box(1);
  const auto one = co_await both.recv(box.rooms[0]);
  co_await box.fill(both, 1);
  CHECK(one.value().sender == client);
  CHECK(box.heads[0].sender == client);

  const auto answered = co_await both.send_to("a", one->sender);
  const auto answers = addressed(two, one->sender);
  const auto answered_many = co_await both.send_many(answers);
  both.connect(client).value();
  CHECK(both.peer_address().value() == client);
  CHECK(both.local_address().value() == server);
  const auto connected = co_await both.send("b");
  REQUIRE((asked && answered && answered_many && connected));
  inbox replies(4);
  co_await replies.fill(v4, 4);
  CHECK(replies.kept == texts{"a", "0", "1", "b"});
}

ONE_WORKER_CONTRACT_CASE("a TCP listener on [::] names both ends of an IPv4 connection as IPv4" *
                         doctest::skip(!machine_has_ipv6())) {
  tcp_listener both = tcp_listener::bind("[::]:0").value();
  const address server = address::parse("127.0.0.1:0")->with_port(both.local_address().port());
  const auto near = co_await tcp_stream::connect(server);
  const auto far = co_await both.accept();
  CHECK(far.value().peer_address().value() == near.value().local_address().value());
  CHECK(far->local_address().value() == server);
}
