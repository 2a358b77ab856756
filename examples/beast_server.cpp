// An HTTP server in which Beast parses and writes, and forkline does the rest. There is no
// io_context, and no thread of Asio's. It answers two requests of its own, and stops.
#include <forkline/interop/asio.hpp>
#include <forkline/io/buffered_reader.hpp>
#include <forkline/io/serve.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/runtime.hpp>
#include <forkline/timeout.hpp>

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>

#include <chrono>
#include <iostream>
#include <string>
#include <utility>

namespace {

namespace http = boost::beast::http;
using namespace forkline;
using namespace std::chrono_literals;

constexpr auto patience = 60s;

task<result<>> serve_connection(tcp_stream peer) {
  asio_stream stream(std::move(peer));
  boost::beast::flat_buffer buffer;
  while (true) {
    http::request<http::string_body> request;
    const auto size =
        co_await timeout(patience, http::async_read(stream, buffer, request, use_task));
    if (size.error() == http::error::end_of_stream) co_return {};
    if (!size) co_return size.error();

    http::response<http::string_body> response(http::status::ok, request.version());
    response.body() = "you asked for " + std::string(request.target()) + "\n";
    response.keep_alive(request.keep_alive());
    response.prepare_payload();
    co_await propagate(timeout(patience, http::async_write(stream, response, use_task)));
    if (!response.keep_alive()) co_return {};
  }
}

task<> ask_twice(address server) {
  tcp_stream stream = (co_await tcp_stream::connect(server)).value();
  (co_await stream.write_all("GET /one HTTP/1.1\r\nHost: localhost\r\n\r\n"
                             "GET /two HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"))
      .value();
  buffered_reader reader(stream);
  while (true) {
    const result<std::string> line = co_await reader.read_line();
    if (!line) break;
    if (!line->empty()) std::cout << *line << '\n';
  }
}

task<> serve_own_requests() {
  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
  // The server stops when this ends. A real one would wait for a signal.
  task<> until = ask_twice(listener.local_address());
  (co_await serve(std::move(listener), serve_connection, std::move(until))).value();
}

}  // namespace

int main() { run(serve_own_requests()); }
