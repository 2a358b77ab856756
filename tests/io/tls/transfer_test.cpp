#include "tests/io/tls/connection.hpp"

#include <forkline/forkline.hpp>

#include <algorithm>
#include <array>
#include <string>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

static_assert(duplex_stream<tls_stream> && duplex_stream<tcp_stream>);

namespace {

std::string pattern(std::size_t size) {
  std::string text(size, ' ');
  for (std::size_t i = 0; i != size; ++i) text[i] = static_cast<char>((i * i / 7) + (i >> 8));
  return text;
}

task<result<>> send_and_finish(tls_stream& stream, std::string text) {
  const result<> sent = co_await stream.write_all(std::move(text));
  if (!sent) co_return sent;
  co_return co_await shutdown_write(stream);
}

/// A read that runs out of `patience` is tried again.
task<std::string> read_to_end(tls_stream& stream, duration patience = 1h) {
  std::string text;
  std::array<char, 5000> room;
  for (;;) {
    const result<std::size_t> count = co_await timeout(patience, stream.read(room));
    if (count.error() == errc::timed_out) continue;
    if (count.value() == 0) co_return text;
    text.append(room.data(), *count);
  }
}

/// Lets the reader have just `allowance` more bytes, and returns once `call` waits for others.
template <class T>
future<T> start_starving(wire& input, std::size_t allowance, task<T> call) {
  input.change([&](wire::state& state) {
    state.allowance = allowance;
    state.reader_waits = false;
  });
  future<T> running = pool().spawn(std::move(call));
  now(input.until(&wire::state::reader_waits));
  return running;
}

template <class T>
void cancel(future<T> running) {
  running.cancel();
  CHECK_THROWS_AS((void)now(running), future_cancelled);
}

void release(wire& held) {
  held.change([](wire::state& state) { state.allowance = state.capacity = wire::plenty; });
}

std::size_t bytes_on(wire& busy) {
  std::size_t size = 0;
  busy.change([&](const wire::state& state) { size = state.bytes.size(); });
  return size;
}

/// A client and a server on loopback.
std::pair<tls_stream, tls_stream> over_tcp(runtime& workers) {
  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
  tcp_stream near = workers.block_on(tcp_stream::connect(listener.local_address())).value();
  tcp_stream far = workers.block_on(listener.accept()).value();
  auto accepting = workers.spawn(
      tls_stream::accept(std::move(far), tls_server_context::create(local_server()).value()));
  auto client = workers.block_on(tls_stream::connect(
      std::move(near), tls_client_context::create(trusting_client()).value(), "127.0.0.1"));
  return {std::move(client).value(), workers.block_on(accepting).value()};
}

void exchange(runtime& workers, tls_stream& client, tls_stream& server, const std::string& text) {
  auto upload = workers.spawn(send_and_finish(client, text));
  auto download = workers.spawn(send_and_finish(server, "!" + text));
  auto at_client = workers.spawn(read_to_end(client));
  CHECK((workers.block_on(read_to_end(server)) == text));
  CHECK((workers.block_on(at_client) == "!" + text));
  CHECK(workers.block_on(upload));
  CHECK(workers.block_on(download));
}

}  // namespace

TEST_CASE("both sides read and write at once, from any workers") {
  const std::string text = pattern(1'000'000);
  for (const std::size_t count : worker_counts) {
    runtime workers({.workers = count});
    auto [client, server] = over_tcp(workers);
    exchange(workers, client, server, text);

    connection narrow;
    narrow.to_client.change([](wire::state& state) { state.capacity = 333; });
    narrow.to_server.change([](wire::state& state) { state.capacity = 777; });
    exchange(workers, *narrow.client, *narrow.server, text.substr(0, 100'000));
  }
}

TEST_CASE("a read that races its timeout loses no bytes") {
  const std::string text = pattern(60'000);
  const auto trickle = [&](tls_stream& stream) -> task<result<>> {
    for (std::size_t sent = 0; sent != text.size(); sent += 60) {
      (co_await stream.write_all(const_buffer(text).after(sent).first(60))).value();
      co_await sleep_for(std::chrono::microseconds(sent % 350));
    }
    co_return co_await stream.shutdown_write();
  };
  for (const std::size_t count : worker_counts) {
    runtime workers({.workers = count});
    auto [client, server] = over_tcp(workers);
    std::array<char, 1> room;
    CHECK(workers.block_on(timeout(1ms, client.read(room))).error() == errc::timed_out);

    auto sending = workers.spawn(trickle(server));
    CHECK((workers.block_on(read_to_end(client, 100us)) == text));
    CHECK(workers.block_on(sending));
  }
}

TEST_CASE("a reader, a writer and copy work on TLS within TLS") {
  connection outer;
  auto accepting = pool().spawn(tls_stream::accept(
      std::move(*outer.server), tls_server_context::create(local_server()).value()));
  tls_stream client =
      now(tls_stream::connect(std::move(*outer.client),
                              tls_client_context::create(trusting_client()).value(), "localhost"))
          .value();
  tls_stream server = now(accepting).value();

  buffered_writer writer(client);
  buffered_reader reader(client);
  CHECK(now(writer.write_all("one\ntwo")));
  CHECK(now(writer.shutdown_write()));
  CHECK(now(copy(server, server)).value() == 7);
  CHECK(now(server.shutdown_write()));
  CHECK(now(reader.read_line()).value() == "one");
  CHECK(now(reader.read_line()).value() == "two");
  CHECK(now(reader.read_line()).error() == errc::end_of_stream);
}

TEST_CASE_FIXTURE(connection, "a read cancelled at any byte of a record leaves the stream usable") {
  CHECK(now(client->write_all("hello")));
  for (std::size_t left = bytes_on(to_server); left != 1; --left) {
    cancel(start_starving(to_server, 1, read_text(*server)));
    CHECK(now(server->write_all(".")));
    CHECK(now(read_text(*client)) == ".");
  }
  release(to_server);
  CHECK(now(read_text(*server)) == "hello");
}

TEST_CASE_FIXTURE(connection, "wait_readable waits for a whole record, and takes nothing") {
  CHECK(now(client->write_all("hello")));
  auto waiting = start_starving(to_server, 10, server->wait_readable());
  CHECK_FALSE(waiting.is_done());
  release(to_server);
  CHECK(now(waiting));
  CHECK(now(server->read(mutable_buffer())).value() == 0);
  CHECK(now(read_text(*server)) == "hello");
}

TEST_CASE_FIXTURE(connection, "shutdown_write ends one direction only") {
  CHECK(bytes_on(to_client) == 0);  // Nothing lies unread at a client that only writes.
  CHECK(now(client->shutdown_write()));
  CHECK(now(client->shutdown_write()));
  CHECK(now(client->write("more")).error() == errc::closed);
  CHECK(now(read_text(*server)).empty());
  CHECK(now(read_text(*server)).empty());
  CHECK(now(server->write_all("reply")));
  CHECK(now(read_text(*client)) == "reply");
}

TEST_CASE_FIXTURE(connection, "a truncated stream is an error, after the bytes that came whole") {
  CHECK(now(client->write_all("whole")));
  SUBCASE("between records") {}
  SUBCASE("within a record") {
    CHECK(now(client->write_all("part")));
    to_server.change([](wire::state& state) { state.bytes.pop_back(); });
  }
  client->close();
  CHECK(now(read_text(*server)) == "whole");
  CHECK(now(read_text(*server)).starts_with("<truncated"));
  CHECK(now(server->wait_readable()).error() == tls_errc::truncated);
}

TEST_CASE_FIXTURE(connection, "a changed byte fails the stream for good") {
  CHECK(now(client->write_all("hello")));
  to_server.change([](wire::state& state) { state.bytes[7] ^= 1; });
  CHECK(now(client->write_all("intact")));
  const std::error_code error = now(server->wait_readable()).error();
  CHECK(error.message() == "decryption failed or bad record mac");
  CHECK(now(read_text(*server)) == std::string("<").append(error.message()).append(">"));
  CHECK(now(server->write("x")).error() == error);
}

TEST_CASE_FIXTURE(connection, "after an interrupted write, other bytes are refused") {
  to_server.change([](wire::state& state) { state.capacity = 20'000; });
  std::size_t written = 0;
  auto writing = pool().spawn(client->write_all(pattern(50'000), written));
  now(to_server.until(&wire::state::writer_waits));
  CHECK_THROWS_AS((void)now(client->write("x")), usage_error);
  cancel(std::move(writing));
  CHECK(written == 16384);

  release(to_server);
  CHECK(now(client->write("x")).error() == errc::closed);
  CHECK(now(client->shutdown_write()).error() == errc::closed);
  CHECK(now(server->write_all("reply")));
  CHECK(now(read_text(*client)) == "reply");
}

TEST_CASE_FIXTURE(connection, "an interrupted write can be continued in pieces of any size") {
  const std::string text = pattern(10'000);
  to_server.change([](wire::state& state) { state.capacity = 100; });
  auto writing = pool().spawn(client->write(text));
  now(to_server.until(&wire::state::writer_waits));
  cancel(std::move(writing));

  release(to_server);
  CHECK(now(client->write(const_buffer(text).first(7))).value() == 7);
  CHECK(now(send_and_finish(*client, text.substr(7) + "more")));
  CHECK((now(read_to_end(*server)) == text + "more"));
}

TEST_CASE("write_all counts the records that left whole, wherever it is interrupted") {
  constexpr std::size_t record = 16384;
  constexpr std::size_t on_wire = record + 22;
  for (const std::size_t capacity : {on_wire - 1, on_wire, 4 * on_wire, (6 * on_wire) - 1}) {
    CAPTURE(capacity);
    connection link;
    link.to_server.change([&](wire::state& state) { state.capacity = capacity; });
    std::size_t written = 7;
    auto writing = pool().spawn(link.client->write_all(pattern(10 * record), written));
    now(link.to_server.until(&wire::state::writer_waits));
    cancel(std::move(writing));
    CHECK(written == 7 + (capacity / on_wire * record));
  }
}

TEST_CASE_FIXTURE(connection, "write_all gives the transport four records at a time") {
  to_server.change([](wire::state& state) { state.write_count = 0; });
  std::size_t written = 0;
  CHECK(now(client->write_all(pattern(131'073), written)));
  CHECK(written == 131'073);
  to_server.change([](const wire::state& state) { CHECK(state.write_count == 3); });
  const std::string text = pattern(20'000);
  CHECK(now(client->write(text)).value() == 16384);
}

TEST_CASE_FIXTURE(connection,
                  "a read takes several full records, and keeps what follows for later") {
  const std::string text = pattern(3 * std::size_t{16384});
  CHECK(now(client->write_all(text)));
  std::string expected;
  SUBCASE("the end") { CHECK(now(client->shutdown_write())); }
  SUBCASE("half a record") {
    CHECK(now(client->write_all("part")));
    to_server.change([](wire::state& state) { state.bytes.pop_back(); });
    client->close();
    expected = std::string("<").append(make_error_code(tls_errc::truncated).message()).append(">");
  }
  SUBCASE("a changed byte") {
    CHECK(now(client->write_all("changed")));
    to_server.change([](wire::state& state) { state.bytes.back() ^= 1; });
    expected = "<decryption failed or bad record mac>";
  }
  std::string room(100'000, '.');
  room.resize(now(server->read(room)).value());
  CHECK((room == text));
  CHECK(now(read_text(*server)) == expected);
}

TEST_CASE_FIXTURE(connection, "a read in progress survives a move, and ends when closed") {
  std::array<char, 8> room;
  auto reading = start_starving(to_client, wire::plenty, client->read(room));
  CHECK_THROWS_WITH_AS(now(read_text(*client)), doctest::Contains("two tasks are reading"),
                       usage_error);
  std::optional<tls_stream> moved(std::move(*client));
  CHECK(now(read_text(*client)) == "<closed>");
  SUBCASE("by nothing") {
    CHECK(now(server->write_all("late")));
    CHECK(now(reading).value() == 4);
  }
  SUBCASE("by close") {
    moved->close();
    CHECK(now(reading).error() == errc::closed);
    CHECK(now(moved->write_all("x")).error() == errc::closed);
  }
  SUBCASE("by the destructor") {
    moved.reset();
    CHECK(now(reading).error() == errc::closed);
  }
}

TEST_CASE("a write goes through although half of a session ticket has been read") {
  // A ticket holds the client's certificate, so a large one spreads it over two records.
  std::string names = "DNS:client";
  while (names.size() < 20'000) names += ",DNS:" + std::string(60, 'a');
  tls_client_options client = trusting_client();
  tls_server_options server = local_server();
  client.identity = issue({"client", names}, &authority()).identity();
  server.trusted_for_clients = pem::text(authority().chain);
  connection link(client, server);
  CHECK(now(link.server->write_all("ping")));

  auto reading = start_starving(link.to_client, 17'000, read_text(*link.client));
  future<result<>> writing;
  SUBCASE("by a reader that waits on") {
    writing = pool().spawn(send_and_finish(*link.client, "pong"));
    CHECK(now(timeout(20ms, writing)).error() == errc::timed_out);
  }
  SUBCASE("by a reader that has given up") {
    cancel(std::move(reading));
    writing = start_starving(link.to_client, 0, send_and_finish(*link.client, "pong"));
    reading = pool().spawn(read_text(*link.client));
  }
  release(link.to_client);
  CHECK(now(writing));
  CHECK(now(reading) == "ping");
  CHECK(now(read_to_end(*link.server)) == "pong");
}

TEST_CASE("a stream shows the stream beneath it, even once it is moved or closed") {
  connection link;
  const auto* const beneath = link.client->transport_if<wire_end>();
  CHECK(beneath != nullptr);
  CHECK(beneath != link.server->transport_if<wire_end>());
  CHECK(link.client->transport_if<tls_stream>() == nullptr);

  tls_stream moved = std::exchange(*link.client, tls_stream());
  moved.close();
  CHECK(moved.transport_if<wire_end>() == beneath);
  CHECK(link.client->transport_if<wire_end>() == nullptr);
}
