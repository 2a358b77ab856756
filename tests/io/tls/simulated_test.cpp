// TLS inside a simulation.
#include <doctest/doctest.h>

#include <forkline/explore.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/io/tls_stream.hpp>

#include "tests/io/tls/certificates.hpp"

#include <cstdint>
#include <functional>
#include <string>

namespace {

using namespace forkline;
using namespace forkline::testing;

task<> greet(tcp_listener listener, const tls_server_context* context) {
  for (;;) {
    result<tcp_stream> socket = co_await listener.accept();
    result<tls_stream> stream = co_await tls_stream::accept(std::move(socket).value(), *context);
    (co_await stream.value().write_all("hello")).value();
    (co_await stream->shutdown_write()).value();
  }
}

task<> connect_three_times(const tls_client_context* client, const tls_server_context* server) {
  simulated::set_all_links({.bytes_per_second = 10'000, .short_transfers = 0.5});
  const simulated::host host({.name = "server"}, [server] {
    return greet(tcp_listener::bind("0.0.0.0:443").value(), server);
  });
  for (int turn = 0; turn != 3; ++turn) {
    result<tcp_stream> socket = co_await tcp_stream::connect(host.address(443));
    result<tls_stream> stream =
        co_await tls_stream::connect(std::move(socket).value(), *client, "localhost");
    CHECK(stream.value().is_resumed() == (turn != 0));
    const result<std::string> text = co_await read_all(*stream, unbounded);
    CHECK(text.value() == "hello");
  }
}

TEST_CASE("a seed repeats full and resumed handshakes, with contexts that outlive the run") {
  tls_client_options client_options = trusting_client();
  client_options.identity = localhost().identity();
  client_options.session_cache_size = 8;
  tls_server_options server_options = local_server();
  server_options.trusted_for_clients = client_options.trusted;
  const auto client = tls_client_context::create(client_options).value();
  const auto server = tls_server_context::create(server_options).value();
  const auto test = [&] { return connect_three_times(&client, &server); };
  simulate(0, test);
  for (std::uint64_t seed = 0; seed != 10; ++seed) {
    const auto difference = find_nondeterminism(seed, test);
    if (difference) FAIL(difference->message());
  }
}

task<> load_certificates() {
  const auto error_of = [](const char* path) {
    const auto made = tls_client_context::create({.trusted = pem::file(path)});
    return made ? std::error_code() : made.error();
  };
  CHECK(error_of("/authority.pem") == std::errc::no_such_file_or_directory);
  (co_await write_file("/authority.pem", authority().chain)).value();
  CHECK(error_of("/authority.pem") == std::error_code());
  // This is a real file, and one that is never in the page cache.
  CHECK(error_of("/proc/version") == tls_errc::invalid_certificate);
  simulated::this_host().set_disk({.errors = 1});
  CHECK(error_of("/authority.pem") == std::errc::io_error);
}

TEST_CASE("a certificate comes from the simulated disk, or else from the real one") {
  simulate(1, load_certificates());
}

}  // namespace
