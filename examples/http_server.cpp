// An HTTP/1.1 server with keep-alive, pipelining and optional TLS. Put your routes in route().
//
//   http_server 127.0.0.1:8080
//   curl 127.0.0.1:8080/primes/1000000
#include <forkline/forkline.hpp>

#include "servers/conversation.hpp"
#include "servers/http.hpp"
#include "servers/service.hpp"

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>

namespace {

using namespace forkline;
using namespace servers;

constexpr std::string_view help =
    "usage: http_server [ADDRESS] [OPTION...]\n"
    "Serves GET /, GET /primes/N, GET /metrics and POST /echo on ADDRESS (127.0.0.1:8080).\n"
    "  --certificate FILE     serve HTTPS with this PEM certificate chain\n"
    "  --key FILE             its private key, if that is not in the same file\n"
    "  --work-limit SECONDS   how long /primes/N may compute (2)\n";

struct site {
  duration idle_limit;
  duration work_limit;
};

std::size_t one_if_prime(std::size_t number) {
  for (std::size_t divisor = 2; divisor * divisor <= number; ++divisor) {
    if (number % divisor == 0) return 0;
  }
  return 1;
}

// The loop spreads over the workers that are free, and stops when it is cancelled.
task<response> count_primes(std::string_view bound, duration limit) {
  const auto below = parse_number<std::uint32_t>(bound);
  if (!below) co_return response{http::status::bad_request, "N is a number below 2^32\n"};
  const auto count =
      co_await timeout(limit, parallel_reduce(2, *below, 0, &one_if_prime, std::plus<>()));
  if (!count) co_return response{http::status::service_unavailable, "that took too long\n"};
  co_return response{http::status::ok, std::to_string(*count) + '\n'};
}

response wrong_method(std::string_view allow_header) {
  return {http::status::method_not_allowed, "", "text/plain", allow_header};
}

task<response> route(const site& here, request& asked) {
  const std::string_view target(asked.target().data(), asked.target().size());
  const std::string_view path = target.substr(0, target.find('?'));
  if (path == "/echo") {
    if (asked.method() != http::verb::post) co_return wrong_method("Allow: POST\r\n");
    co_return response{http::status::ok, std::move(asked.body()), "application/octet-stream"};
  }
  if (asked.method() != http::verb::get && asked.method() != http::verb::head) {
    co_return wrong_method("Allow: GET, HEAD\r\n");
  }
  if (path == "/") co_return response{http::status::ok, "Hello, world!\n"};
  if (path == "/metrics") {
    co_return response{http::status::ok, to_prometheus(metrics()), prometheus_content_type};
  }
  if (constexpr std::string_view prefix = "/primes/"; path.starts_with(prefix)) {
    co_return co_await count_primes(path.substr(prefix.size()), here.work_limit);
  }
  co_return response{http::status::not_found, "no such page\n"};
}

template <duplex_stream Stream>
task<> converse(const site& here, Stream stream, event& stopping) {
  conversation client(stream, stopping, here.idle_limit);
  for (bool keep_alive = true; keep_alive;) {
    const bool has_begun = co_await client.next_request();
    if (!has_begun) break;
    auto received = co_await read_request(client);
    if (const response* refusal = std::get_if<response>(&received)) {
      append_response(client.replies, *refusal, false);
      break;
    }
    auto& asked = std::get<request>(received);
    const response answer = co_await route(here, asked);
    // During shutdown, the reply to the last request that has begun says "Connection: close".
    keep_alive = asked.keep_alive() && !(client.is_stopping() && client.input().empty());
    append_response(client.replies, answer, keep_alive, asked.method() != http::verb::head);
  }
  co_await client.hang_up();
}

#if FORKLINE_HAS_TLS
void serve_https(runtime& workers, const site& here, const settings& chosen,
                 const std::string& certificate, const std::string& key) {
  const auto context = tls_server_context::create(
      {.identity = {pem::file(certificate), pem::file(key)}, .alpn = {"http/1.1"}});
  if (!context) throw std::system_error(context.error(), certificate + " with key " + key);
  serve_until_signal(workers, chosen, [&](tcp_stream socket, event& stopping) -> task<> {
    auto secure =
        co_await timeout(here.idle_limit, tls_stream::accept(std::move(socket), *context));
    if (secure) co_await converse(here, *std::move(secure), stopping);
  });
}
#else
void serve_https(runtime&, const site&, const settings&, const std::string&, const std::string&) {
  throw std::runtime_error("HTTPS needs a forkline built with the feature tls");
}
#endif

void start(command_line& line) {
  const settings chosen(line, "127.0.0.1:8080");
  const duration work_limit = line.take_seconds("--work-limit", std::chrono::seconds(2));
  const auto certificate = line.take_option("--certificate");
  const auto key = line.take_option("--key");
  if (key && !certificate) throw std::invalid_argument("--key needs --certificate");
  line.refuse_the_rest();

  runtime workers;
  const site here{chosen.idle_limit, work_limit};
  if (certificate) {
    serve_https(workers, here, chosen, *certificate, key.value_or(*certificate));
    return;
  }
  serve_until_signal(workers, chosen, [&](tcp_stream socket, event& stopping) {
    return converse(here, std::move(socket), stopping);
  });
}

}  // namespace

int main(int argc, char** argv) { return run_main(argc, argv, help, start); }
