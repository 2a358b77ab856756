// Beast uses forkline's streams.
#include <forkline/interop/asio.hpp>
#include <forkline/io/any_stream.hpp>
#include <forkline/io/memory_stream.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/simulate.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <boost/beast/core/buffers_to_string.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <boost/beast/websocket/stream.hpp>

#include <string>

#include "tests/support/process.hpp"
#include "tests/support/task_cases.hpp"

#if FORKLINE_HAS_TLS
#include <forkline/io/tls_stream.hpp>

#include "tests/io/tls/certificates.hpp"
#endif

namespace forkline::testing {
namespace {

namespace beast = boost::beast;
namespace http = beast::http;
using namespace std::chrono_literals;
using connection = asio_stream<any_stream>;
using websocket = beast::websocket::stream<connection, false>;

/// Answers one request, and then echoes messages until the client closes.
task<result<>> serve_client(any_stream peer) {
  websocket server(std::move(peer));
  beast::flat_buffer buffer;
  http::request<http::string_body> request;
  co_await propagate(http::async_read(server.next_layer(), buffer, request, use_task));
  http::response<http::string_body> response(http::status::ok, 11, request.body() + "!");
  response.prepare_payload();
  co_await propagate(http::async_write(server.next_layer(), response, use_task));
  co_await propagate(server.async_accept(use_task));
  while (true) {
    const result<std::size_t> size = co_await server.async_read(buffer, use_task);
    if (size.error() == beast::websocket::error::closed) co_return {};
    if (!size) co_return size.error();
    co_await propagate(server.async_write(buffer.data(), use_task));
    buffer.clear();
  }
}

task<result<>> be_client(any_stream peer, std::string text) {
  websocket client(std::move(peer));
  beast::flat_buffer buffer;
  http::request<http::string_body> request(http::verb::post, "/", 11, text);
  request.prepare_payload();
  co_await propagate(http::async_write(client.next_layer(), request, use_task));
  http::response<http::string_body> response;
  co_await propagate(http::async_read(client.next_layer(), buffer, response, use_task));
  CHECK(response.body() == text + "!");
  co_await propagate(client.async_handshake("localhost", "/", use_task));
  const auto [got, sent] = co_await when_all(
      client.async_read(buffer, use_task), client.async_write(boost::asio::buffer(text), use_task));
  if (!got || !sent) co_return got ? sent.error() : got.error();
  CHECK(beast::buffers_to_string(buffer.data()) == text);
  co_return co_await client.async_close(beast::websocket::close_code::normal, use_task);
}

task<> converse(any_stream client, any_stream server) {
  const auto [asked, served] = co_await when_all(
      be_client(std::move(client), std::string(40000, 'x')), serve_client(std::move(server)));
  CHECK(asked.error() == std::error_code());
  CHECK(served.error() == std::error_code());
}

task<> converse_on_each_stream() {
  const std::size_t threads = listed_threads();
  auto [near, far] = memory_stream::pair();
  co_await converse(std::move(near), std::move(far));

  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
  auto [client, server] =
      co_await when_all(tcp_stream::connect(listener.local_address()), listener.accept());
  co_await converse(*std::move(client), *std::move(server));

#if FORKLINE_HAS_TLS
  const auto client_context = tls_client_context::create(trusting_client()).value();
  const auto server_context = tls_server_context::create(local_server()).value();
  std::tie(near, far) = memory_stream::pair();
  auto [secure_client, secure_server] =
      co_await when_all(tls_stream::connect(std::move(near), client_context, "localhost"),
                        tls_stream::accept(std::move(far), server_context));
  co_await converse(*std::move(secure_client), *std::move(secure_server));
#endif
  CHECK(listed_threads() <= threads);
}

/// Beast sets a timer for its own timeouts.
task<> time_out_in_beast() {
  auto [near, far] = memory_stream::pair();
  websocket server(any_stream(std::move(near)));
  server.set_option(beast::websocket::stream_base::timeout{1ms, forever, false});
  const result<> accepted = co_await server.async_accept(use_task);
  CHECK(accepted.error() == beast::error::timeout);
}

TEST_CASE("Beast: HTTP and websockets run on each stream, with no thread unless a timer is set") {
  on_each_size(&converse_on_each_stream);
  on_each_size(&time_out_in_beast);
}

/// Limits one side of a conversation, and returns how that side ended.
task<std::error_code> converse_within(duration limit, bool limits_client) {
  auto [near, far] = memory_stream::pair({.short_transfers = false, .max_delay = 2ms});
  const duration long_enough = forever;
  const auto [asked, served] = co_await when_all(
      timeout(limits_client ? limit : long_enough, be_client(std::move(near), "hello")),
      timeout(limits_client ? long_enough : limit, serve_client(std::move(far))));
  CHECK((limits_client ? served : asked).error() != errc::timed_out);
  co_return (limits_client ? asked : served).error();
}

TEST_CASE("Beast: a timeout at any moment of a conversation ends both sides") {
  for (const bool limits_client : {false, true}) {
    int timeouts = 0;
    for (auto limit = 0ms;; ++limit) {
      const std::error_code ending = simulate(7, converse_within(limit, limits_client));
      if (!ending) break;
      CHECK((ending == errc::timed_out || ending == boost::asio::error::operation_aborted));
      ++timeouts;
    }
    CHECK(timeouts > 5);
  }
}

TEST_CASE("Beast: destroying the runtime ends a read in progress") {
  for (const std::size_t workers : worker_counts) {
    auto [near, far] = memory_stream::pair({.capacity = 1});
    runtime tasks({.workers = workers});
    auto server = tasks.spawn(serve_client(std::move(far)));
    CHECK(tasks.block_on(near.write_all("GET / HT")).has_value());
    tasks.shutdown_now();
    CHECK(tasks.await_termination(forever));
  }
}

}  // namespace
}  // namespace forkline::testing
