#include "tests/io/tls/connection.hpp"

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <string>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

tls_server_options serving(const certificate& shown) { return {.identity = shown.identity()}; }

std::error_code refusal_of(const certificate& shown, const std::string& host = "localhost") {
  return connection(trusting_client(), serving(shown), host).client.error();
}

void check_says(std::error_code error, tls_errc code, const char* words) {
  CHECK(error == code);
  CHECK(doctest::String(error.message().c_str()) == doctest::Contains(words));
}

}  // namespace

TEST_CASE("a certificate is accepted for each name and address that it covers") {
  for (const char* host :
       {"localhost", "LocalHost.", "a.forkline.test", "127.0.0.1", "::1", "[::1]"}) {
    CAPTURE(host);
    CHECK(refusal_of(localhost(), host) == std::error_code());
  }
}

TEST_CASE("a wrong host name or address fails, and says so") {
  for (const char* host :
       {"other", "server", "forkline.test", "a.b.forkline.test", "127.0.0.2", "::2"}) {
    CAPTURE(host);
    check_says(refusal_of(localhost(), host), tls_errc::wrong_host_name, "wrong host name");
  }
}

TEST_CASE("the common name stands in for missing DNS names, unless the client forbids it") {
  tls_client_options strict = trusting_client();
  strict.require_subject_alt_name = true;
  for (const char* names : {"", "IP:127.0.0.1"}) {
    const certificate shown = issue({"localhost", names}, &authority());
    CHECK(refusal_of(shown) == std::error_code());
    CHECK(connection(strict, serving(shown)).client.error() == tls_errc::wrong_host_name);
  }
  CHECK(connection(strict).client.has_value());
}

TEST_CASE("each side recognises a peer that speaks another protocol") {
  const auto client = tls_client_context::create(trusting_client()).value();
  const auto server = tls_server_context::create(local_server()).value();
  for (const std::string& greeting :
       {"HTTP/1.1 400 Bad Request\r\n\r\n"s, "SSH-2.0-OpenSSH_9.2\r\n"s, "220 mail ESMTP\r\n"s,
        "*1\r\n$4\r\nPING\r\n"s, "\0\0\0\x08\x04\xd2\x16\x2f"s, "J\x03\0\0\x01z"s}) {
    CAPTURE(greeting);
    wire in[2];
    wire out;
    for (wire& each : in) CHECK(now(each.write(greeting)));
    CHECK(now(tls_stream::connect(wire_end(in[0], out), client, "localhost")).error() ==
          tls_errc::not_tls);
    CHECK(now(tls_stream::accept(wire_end(in[1], out), server)).error() == tls_errc::not_tls);
  }
}

TEST_CASE("a host that would weaken the check is refused") {
  for (const std::string& host : {""s, "."s, ".forkline.test"s, "localhost\0x"s, "127.0.0.1\0x"s,
                                  "localhost:443"s, "*.forkline.test"s, std::string(300, 'a')}) {
    CAPTURE(host);
    CHECK(refusal_of(localhost(), host) == tls_errc::invalid_host_name);
  }
}

TEST_CASE("a certificate outside its dates fails, and says so") {
  check_says(refusal_of(issue({"old", "DNS:localhost", -3, -2}, &authority())),
             tls_errc::certificate_expired, "expired");
  check_says(refusal_of(issue({"new", "DNS:localhost", 2, 3}, &authority())),
             tls_errc::certificate_not_yet_valid, "not yet valid");
}

TEST_CASE("an unknown issuer fails, and says so to both sides") {
  const certificate stranger = issue({"Another root"});
  const connection link(trusting_client(), serving(issue({"x", "DNS:localhost"}, &stranger)));
  check_says(link.client.error(), tls_errc::unknown_issuer, "unknown issuer");
  CHECK(link.server.error().message() == "tlsv1 alert unknown ca");
  CHECK(refusal_of(issue({"self-signed", "DNS:localhost"})) == tls_errc::unknown_issuer);
}

TEST_CASE("a client verifies unless it is told not to") {
  CHECK(connection(tls_client_options()).client.error() == tls_errc::unknown_issuer);
  const connection link({.insecure_skip_verification = true}, local_server(), "other");
  CHECK(link.client.value().peer_subject().empty());
}

TEST_CASE("a chain is followed through authorities only") {
  const certificate middle = issue({"Intermediate"}, &authority());
  const certificate shown = issue({"x", "DNS:localhost"}, &middle);
  CHECK(refusal_of(shown) == std::error_code());
  CHECK(connection({.trusted = pem::text(middle.chain)}, serving(shown)).client.has_value());
  CHECK(refusal_of(issue({"x", "DNS:localhost"}, &localhost())).category().name() == "x509"s);
}

TEST_CASE("a server shows the certificate for the host that the client names") {
  tls_server_options options = local_server();
  options.other_identities = {issue({"one", "DNS:one.test"}, &authority()).identity(),
                              issue({"two", "DNS:*.two.test"}, &authority()).identity()};
  const std::string cases[][3] = {{"one.test", "one.test", "CN=one"},
                                  {"a.two.test.", "a.two.test", "CN=two"},
                                  {"localhost", "localhost", "CN=server"},
                                  {"127.0.0.1", "", "CN=server"}};
  for (const auto& [host, sent, subject] : cases) {
    const connection link(trusting_client(), options, host);
    CHECK(link.server.value().server_name() == sent);
    CHECK(link.client.value().peer_subject() == subject);
  }
}

TEST_CASE("ALPN picks the server's favourite, or fails if nothing is common") {
  tls_client_options client = trusting_client();
  tls_server_options server = local_server();
  server.alpn = {"h2", "http/1.1"};
  CHECK(connection(client, server).server.value().alpn().empty());

  client.alpn = {"redis", "http/1.1", "h2"};
  const connection agreed(client, server);
  CHECK(agreed.client.value().alpn() == "h2");
  CHECK(agreed.server.value().alpn() == "h2");
  CHECK(agreed.client.value().version() == "TLSv1.3");
  CHECK(connection(client).client.value().alpn().empty());

  client.alpn = {"redis"};
  const connection refused(client, server);
  CHECK(refused.client.error() == tls_errc::no_common_protocol);
  CHECK(refused.server.error() == tls_errc::no_common_protocol);
}

TEST_CASE("a server can require a client's certificate") {
  tls_client_options client = trusting_client();
  tls_server_options server = local_server();
  server.trusted_for_clients = pem::text(authority().chain);

  connection anonymous(client, server);
  CHECK(anonymous.server.error() == tls_errc::certificate_missing);
  CHECK(now(anonymous.client.value().wait_readable()).error() == tls_errc::certificate_missing);

  client.identity = issue({"billing", "DNS:billing"}).identity();
  CHECK(connection(client, server).server.error() == tls_errc::unknown_issuer);
  client.identity = issue({"billing", "DNS:billing"}, &authority()).identity();
  CHECK(connection(client, server).server.value().peer_subject() == "CN=billing");
}

TEST_CASE("a handshake that fails or is cancelled closes the transport") {
  wire in;
  wire out;
  auto accepting = pool().spawn(
      tls_stream::accept(wire_end(in, out), tls_server_context::create(local_server()).value()));
  SUBCASE("plain HTTP") {
    CHECK(now(in.write("GET / HTTP/1.1\r\n\r\n")));
    CHECK(now(accepting).error() == tls_errc::not_tls);
  }
  SUBCASE("a peer that hangs up") {
    CHECK(wire_end(out, in).shutdown_write());
    CHECK(now(accepting).error() == tls_errc::truncated);
  }
  SUBCASE("a close_notify in place of a hello") {
    CHECK(now(in.write("\x15\x03\x03\x00\x02\x01\x00")));
    CHECK_FALSE(now(accepting).has_value());
  }
  SUBCASE("a silent peer") {
    now(in.until(&wire::state::reader_waits));
    accepting.cancel();
    CHECK_THROWS_AS((void)now(accepting), future_cancelled);
  }
  in.change([](const wire::state& state) { CHECK(state.reader_is_closed); });
}

TEST_CASE("a context is refused with the reason") {
  const auto error_of = [](const pem& chain, const pem& key) {
    return tls_server_context::create({.identity = {chain, key}}).error();
  };
  const auto [chain, key] = localhost().identity();
  const std::string cut_short = localhost().chain + authority().chain.substr(0, 200);
  CHECK(error_of(pem(), pem()) == tls_errc::invalid_certificate);
  CHECK(error_of(key, chain) == tls_errc::invalid_certificate);
  CHECK(error_of(pem::text(cut_short), key) == tls_errc::invalid_certificate);
  CHECK(error_of(chain, pem::text("nonsense")) == tls_errc::invalid_private_key);
  CHECK(error_of(chain, pem::text(encrypt_key(localhost().key))) == tls_errc::invalid_private_key);
  CHECK(error_of(chain, pem::text(authority().key)) == tls_errc::key_mismatch);
  CHECK(error_of(pem::text(std::string(5'000'000, 'x')), key) == errc::too_large);

  CHECK(tls_client_context::create({.trusted = pem::text("")}).error() ==
        tls_errc::invalid_certificate);
  for (const std::string& name : {""s, std::string(256, 'a')}) {
    CHECK(tls_client_context::create({.alpn = {name}}).error() == tls_errc::invalid_protocol_name);
  }
}

TEST_CASE("one file may hold both a certificate and its key") {
  const auto path =
      std::filesystem::temp_directory_path() / ("forkline-" + std::to_string(getpid()) + ".pem");
  const tls_server_options options{.identity = {pem::file(path), pem::file(path)}};
  std::ofstream(path) << localhost().key << localhost().chain;
  CHECK(connection(trusting_client(), options).client.has_value());
  std::filesystem::remove(path);
  CHECK(tls_server_context::create(options).error() == std::errc::no_such_file_or_directory);
}
