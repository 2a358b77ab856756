// A peer that is OpenSSL and nothing else, for what our own streams never do: speak only TLS 1.2,
// or offer a session that they should know to be stale. It runs on the test's own thread.
#pragma once

#include "io/tls/handles.hpp"
#include "tests/io/tls/connection.hpp"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <array>
#include <string>

namespace forkline::testing {

/// It verifies nothing.
inline detail::openssl_ptr<SSL_CTX> plain_context(int version, const certificate& shown) {
  auto context = detail::own_or_throw(SSL_CTX_new(TLS_method()));
  SSL_CTX_set_max_proto_version(context.get(), version);
  const std::string text = shown.key + shown.chain;
  const auto source = detail::own_or_throw(BIO_new_mem_buf(text.c_str(), -1));
  const auto key =
      detail::own_or_throw(PEM_read_bio_PrivateKey(source.get(), nullptr, nullptr, nullptr));
  const auto own = detail::own_or_throw(PEM_read_bio_X509(source.get(), nullptr, nullptr, nullptr));
  REQUIRE(SSL_CTX_use_cert_and_key(context.get(), own.get(), key.get(), nullptr, 1) == 1);
  while (X509* next = PEM_read_bio_X509(source.get(), nullptr, nullptr, nullptr)) {
    SSL_CTX_add0_chain_cert(context.get(), next);
  }
  ERR_clear_error();
  return context;
}

/// A connection between a plain peer and one of our streams.
class plain_peer {
  wire in_;
  wire out_;

public:
  plain_peer(SSL_CTX* context, const tls_server_context& server, SSL_SESSION* session = nullptr)
      : plain_peer(context) {
    SSL_set_session(ssl.get(), session);
    auto accepting = pool().spawn(tls_stream::accept(wire_end(out_, in_), server));
    run(SSL_connect);
    ours = now(accepting);
  }

  plain_peer(SSL_CTX* context, const tls_client_context& client) : plain_peer(context) {
    auto connecting = pool().spawn(tls_stream::connect(wire_end(out_, in_), client, "localhost"));
    run(SSL_accept);
    ours = now(connecting);
  }

  /// Repeats `call(SSL*)` until it needs no more input, and returns what it returned last.
  template <class Call>
  int run(Call call) {
    std::array<char, 4096> chunk;
    for (;;) {
      const int status = call(ssl.get());
      const bool needs_input = SSL_get_error(ssl.get(), status) == SSL_ERROR_WANT_READ;
      ERR_clear_error();
      std::size_t size = 0;
      while (BIO_read_ex(SSL_get_wbio(ssl.get()), chunk.data(), chunk.size(), &size) == 1) {
        CHECK(now(out_.write(const_buffer(chunk).first(size))));
      }
      if (!needs_input) return status;
      size = now(in_.read(chunk)).value();
      if (size == 0) return -1;
      BIO_write(SSL_get_rbio(ssl.get()), chunk.data(), static_cast<int>(size));
    }
  }

  /// Returns an empty string after a close_notify.
  std::string read() {
    std::array<char, 100> text;
    const int size = run([&](SSL* self) { return SSL_read(self, text.data(), text.size()); });
    REQUIRE(size >= 0);
    return {text.data(), static_cast<std::size_t>(size)};
  }

  void write(const std::string& text) {
    const auto size = static_cast<int>(text.size());
    CHECK(run([&](SSL* self) { return SSL_write(self, text.data(), size); }) == size);
  }

  detail::openssl_ptr<SSL> ssl;
  result<tls_stream> ours = errc::empty;

private:
  explicit plain_peer(SSL_CTX* context) : ssl(detail::own_or_throw(SSL_new(context))) {
    SSL_set_bio(ssl.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  }
};

}  // namespace forkline::testing
