// What outlives one connection: sessions, and a server's options.
#include "tests/io/tls/plain_peer.hpp"

#include <atomic>
#include <chrono>
#include <ctime>
#include <list>
#include <string>
#include <thread>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

std::atomic<std::time_t> clock_shift{0};

}  // namespace

/// OpenSSL compares a certificate's dates with this, which replaces the C library's function.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" [[gnu::visibility("default")]] std::time_t time(std::time_t* copy) noexcept {
  const std::time_t shifted =
      std::chrono::system_clock::to_time_t(std::chrono::system_clock::now()) + clock_shift;
  if (copy != nullptr) *copy = shifted;
  return shifted;
}

namespace {

struct shifted_clock {
  explicit shifted_clock(std::chrono::seconds shift) { clock_shift += shift.count(); }
  shifted_clock(const shifted_clock&) = delete;
  ~shifted_clock() { clock_shift = 0; }
};

constexpr int versions[] = {TLS1_2_VERSION, TLS1_3_VERSION};

/// A chain of three, in which the certificate at `depth` expires in an hour, which is sooner than a
/// ticket does. If it is issued 23 hours ahead instead, it became valid an hour ago.
struct brief_chain {
  explicit brief_chain(int depth, std::chrono::seconds issued = -23h) {
    const auto make = [&](int level, certificate_request request, const certificate* issuer) {
      const shifted_clock then(level == depth ? issued : 0s);
      return issue(request, issuer);
    };
    root = make(2, {"Root"}, nullptr);
    const certificate middle = make(1, {"Intermediate"}, &root);
    leaf = make(0, {"leaf", "DNS:localhost"}, &middle);
  }
  certificate root;
  certificate leaf;
};

tls_server_context requiring(const certificate& root) {
  return tls_server_context::create(
             {.identity = localhost().identity(), .trusted_for_clients = pem::text(root.chain)})
      .value();
}

tls_client_context caching(std::size_t size, const certificate& root = authority()) {
  return tls_client_context::create({.trusted = pem::text(root.chain), .session_cache_size = size})
      .value();
}

/// Returns "full", "resumed" or the error.
std::string outcome(const result<tls_stream>& stream) {
  if (!stream) return stream.error().message();
  return stream->is_resumed() ? "resumed" : "full";
}

std::string says(tls_errc code) { return make_error_code(code).message(); }

/// A plain client, which always offers the last session that it was given.
struct returning_client {
  std::string visit(const tls_server_context& server) {
    plain_peer peer(context.get(), server, session.get());
    if (peer.ours) {
      subject = peer.ours->peer_subject();
      CHECK(now(peer.ours->write_all("hello")));
      CHECK(peer.read() == "hello");
      session.reset(SSL_SESSION_dup(SSL_get_session(peer.ssl.get())));
    }
    return outcome(peer.ours);
  }

  detail::openssl_ptr<SSL_CTX> context;
  detail::openssl_ptr<SSL_SESSION> session{};
  std::string subject{};
};

std::string visit(const tls_client_context& client, SSL_CTX* server) {
  plain_peer peer(server, client);
  if (peer.ours) {
    peer.write("hello");
    CHECK(now(read_text(*peer.ours)) == "hello");
  }
  return outcome(peer.ours);
}

std::string greet(connection& link) {
  if (link.client) {
    CHECK(now(link.server.value().write_all("hello")));
    CHECK(now(read_text(*link.client)) == "hello");
    CHECK(link.server->is_resumed() == link.client->is_resumed());
  }
  return outcome(link.client);
}

std::string visit(const tls_client_context& client, const tls_server_context& server,
                  const std::string& host = "localhost") {
  connection link(client, server, host);
  return greet(link);
}

}  // namespace

TEST_CASE("neither side resumes once any certificate of its peer's chain has expired") {
  for (const int depth : {0, 1, 2}) {
    const brief_chain chain(depth);
    for (const int version : versions) {
      CAPTURE(depth);
      CAPTURE(version);
      const tls_server_context our_server = requiring(chain.root);
      returning_client their_client{plain_context(version, chain.leaf)};
      const tls_client_context our_client = caching(1, chain.root);
      const auto their_server = plain_context(version, chain.leaf);

      // The last session descends from the first through two renewals.
      for (const char* expected : {"full", "resumed", "resumed"}) {
        CHECK(their_client.visit(our_server) == expected);
        CHECK(their_client.subject == "CN=leaf");
        CHECK(visit(our_client, their_server.get()) == expected);
      }
      const shifted_clock later(61min);
      CHECK(their_client.visit(our_server) == says(tls_errc::certificate_expired));
      CHECK(visit(our_client, their_server.get()) == says(tls_errc::certificate_expired));
    }
  }
}

TEST_CASE("a session is not resumed if the clock goes back to before its certificate was valid") {
  const brief_chain chain(0, 23h);
  const tls_server_context server = requiring(chain.root);
  returning_client client{plain_context(TLS1_2_VERSION, chain.leaf)};
  CHECK(client.visit(server) == "full");
  const shifted_clock earlier(-2h);
  CHECK(client.visit(server) == says(tls_errc::certificate_not_yet_valid));
}

TEST_CASE("a client that has renewed its certificate gets a full handshake and a new session") {
  const certificate old = [] {
    const certificate& root = authority();
    const shifted_clock then(-23h);
    return issue({"old", "DNS:client"}, &root);
  }();
  for (const int version : versions) {
    const tls_server_context server = requiring(authority());
    returning_client client{plain_context(version, old)};
    CHECK(client.visit(server) == "full");
    client.context = plain_context(version, localhost());
    const shifted_clock later(61min);
    CHECK(client.visit(server) == "full");
    CHECK(client.visit(server) == "resumed");
    CHECK(client.subject == "CN=server");
  }
}

TEST_CASE("renewing tickets does not put off a full handshake for more than a week") {
  const tls_server_context server = tls_server_context::create(local_server()).value();
  returning_client client{plain_context(TLS1_3_VERSION, localhost())};
  CHECK(client.visit(server) == "full");
  const shifted_clock start(0s);
  while (std::chrono::seconds(clock_shift.load()) < 7 * 24h) {
    REQUIRE(client.visit(server) == "resumed");
    clock_shift += std::chrono::seconds(110min).count();  // A ticket lasts for two hours.
  }
  CHECK(client.visit(server) == "full");
}

TEST_CASE("a client resumes only if asked to, and only with the same context and host") {
  const tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_client_context forgetful = caching(0);
  CHECK(visit(forgetful, server) == "full");
  CHECK(visit(forgetful, server) == "full");

  const tls_client_context client = caching(10);
  for (const char* expected : {"full", "resumed"}) {
    for (const char* host : {"localhost", "a.forkline.test", "127.0.0.1", "::1"}) {
      CHECK(visit(tls_client_context(client), server, host) == expected);
    }
  }
  CHECK(visit(client, server, "other") == says(tls_errc::wrong_host_name));
  CHECK(visit(client, server, "127.0.0.2") == says(tls_errc::wrong_host_name));
  CHECK(visit(caching(10), server) == "full");
  CHECK(connection(client, server).client.value().peer_subject() == "CN=server");
}

TEST_CASE("a full cache drops its oldest session") {
  const tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_client_context client = caching(2);
  CHECK(visit(client, server, "a.forkline.test") == "full");
  CHECK(visit(client, server, "b.forkline.test") == "full");
  CHECK(visit(client, server, "a.forkline.test") == "resumed");
  CHECK(visit(client, server, "c.forkline.test") == "full");
  CHECK(visit(client, server, "a.forkline.test") == "resumed");
  CHECK(visit(client, server, "b.forkline.test") == "full");
}

TEST_CASE("a session serves one connection, and a host keeps eight") {
  const tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_client_context client = caching(100);
  for (const int expected : {0, 8}) {
    std::list<connection> links;
    while (links.size() != 10) links.emplace_back(client, server);
    int resumed = 0;
    for (connection& link : links) resumed += greet(link) == "resumed" ? 1 : 0;
    CHECK(resumed == expected);
  }
}

TEST_CASE("a reload reaches every copy of a context, and spares what is in progress") {
  tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_server_context copy = server;  // NOLINT(performance-unnecessary-copy-initialization)
  const tls_client_context client = caching(0);
  connection open(client, copy);
  wire in;
  wire out;
  auto accepting = pool().spawn(tls_stream::accept(wire_end(in, out), copy));

  const certificate renewed = issue({"renewed", "DNS:localhost"}, &authority());
  CHECK(server.reload({.identity = renewed.identity()}));
  CHECK(connection(client, copy).client.value().peer_subject() == "CN=renewed");
  CHECK(greet(open) == "full");
  const auto late = now(tls_stream::connect(wire_end(out, in), client, "localhost"));
  CHECK(late.value().peer_subject() == "CN=server");
  CHECK(now(accepting));
}

TEST_CASE("a reload that fails changes nothing") {
  tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_client_context client = caching(1);
  CHECK(visit(client, server) == "full");
  const tls_identity torn{pem::text(localhost().chain), pem::text(authority().key)};
  CHECK(server.reload({.identity = torn}).error() == tls_errc::key_mismatch);
  CHECK(visit(client, server) == "resumed");
  CHECK(visit(caching(0), server) == "full");
}

TEST_CASE("a client whose authority a reload has removed cannot resume") {
  const pem other = pem::text(issue({"Another root"}).chain);
  for (const int version : versions) {
    tls_server_context server = requiring(authority());
    returning_client client{plain_context(version, localhost())};
    CHECK(client.visit(server) == "full");
    CHECK(server.reload({.identity = localhost().identity(), .trusted_for_clients = other}));
    CHECK(client.visit(server) == says(tls_errc::unknown_issuer));
  }
}

TEST_CASE("threads may reload a context and share a cache while they connect") {
  tls_server_context server = tls_server_context::create(local_server()).value();
  const tls_client_context client = caching(2);
  const auto work = [&] {
    for (int i = 0; i != 10; ++i) {
      connection link(client, server);
      CHECK(link.client.value().peer_subject() == "CN=server");
      greet(link);
      if (i % 3 == 0) CHECK(server.reload(local_server()));
    }
  };
  const std::jthread other(work);
  work();
}

TEST_CASE("a server names the authorities that it accepts, unless they are too many") {
  const auto names_for = [](const std::string& bundle, int version) {
    const auto server = requiring({.chain = bundle, .key = ""});
    const plain_peer peer(plain_context(version, localhost()).get(), server);
    CHECK(peer.ours.has_value());
    std::string text;
    const auto* names = SSL_get0_peer_CA_list(peer.ssl.get());
    for (int i = 0; i < sk_X509_NAME_num(names); ++i) {
      char name[100];
      text += X509_NAME_oneline(sk_X509_NAME_value(names, i), name, sizeof name);
    }
    return text;
  };
  const std::string other = issue({"Another root"}).chain;
  std::string many = authority().chain;
  const std::string filler = issue({std::string(64, 'a')}).chain;
  for (int i = 0; i != 210; ++i) many += filler;
  for (const int version : versions) {
    CHECK(names_for(other + authority().chain, version) == "/CN=Another root/CN=Test root");
    CHECK(names_for(localhost().chain, version) == "/CN=Test root");
  }
  CHECK(names_for(many, TLS1_3_VERSION).empty());
}

TEST_CASE("our streams half-close in TLS 1.2 as they do in TLS 1.3") {
  const tls_server_context server = tls_server_context::create(local_server()).value();
  for (const int version : versions) {
    const auto context = plain_context(version, localhost());
    plain_peer ends_first(context.get(), server);
    CHECK(ends_first.run(SSL_shutdown) == 0);
    CHECK(now(read_text(*ends_first.ours)).empty());
    CHECK(now(ends_first.ours->write_all("reply")));
    CHECK(ends_first.read() == "reply");

    plain_peer ends_last(context.get(), server);
    CHECK(now(ends_last.ours->shutdown_write()));
    CHECK(ends_last.read().empty());
    ends_last.write("reply");
    CHECK(now(read_text(*ends_last.ours)) == "reply");
  }
}
