// The client's workloads over TLS. It offers one version, one cipher, one key exchange and one kind
// of signature, and never a session to resume, so every server does the same cryptography.
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <memory>

#include "bench/bare/exchange.hpp"
#include "bench/bare/transfer_clients.hpp"

namespace bench {
namespace {

void require(bool has_worked) {
  if (has_worked) return;
  const char* reason = ERR_reason_error_string(ERR_get_error());
  throw std::runtime_error(std::string("TLS: ") + (reason ? reason : "the connection failed"));
}

/// It does not verify the server's certificate, which would cost only the client.
SSL_CTX* shared_context() {
  static SSL_CTX* const context = [] {
    SSL_CTX* made = SSL_CTX_new(TLS_client_method());
    require(made != nullptr);
    require(SSL_CTX_set_min_proto_version(made, TLS1_3_VERSION) == 1);
    require(SSL_CTX_set_ciphersuites(made, "TLS_AES_128_GCM_SHA256") == 1);
    require(SSL_CTX_set1_groups_list(made, "X25519") == 1);
    require(SSL_CTX_set1_sigalgs_list(made, "ecdsa_secp256r1_sha256") == 1);
    SSL_CTX_set_read_ahead(made, 1);
    return made;
  }();
  return context;
}

/// The first writes perform the handshake. read() returns 0 only if the server has ended TLS.
class tls_link {
public:
  explicit tls_link(number port) : beneath_(port) {
    require(ssl_ != nullptr && SSL_set_fd(ssl_.get(), socket()) == 1);
    SSL_set_connect_state(ssl_.get());
  }

  [[nodiscard]] int socket() const { return beneath_.socket(); }

  std::optional<std::size_t> write(std::span<const char> bytes) {
    return size_of(SSL_write(ssl_.get(), bytes.data(), static_cast<int>(bytes.size())));
  }

  std::optional<std::size_t> read(std::span<char> room) {
    // If a read finished the handshake, no event would come to say that a write can go ahead.
    if (!has_moved_bytes_) return std::nullopt;
    return size_of(SSL_read(ssl_.get(), room.data(), static_cast<int>(room.size())));
  }

private:
  std::optional<std::size_t> size_of(int returned) {
    const int error = SSL_get_error(ssl_.get(), returned);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return std::nullopt;
    require(error == SSL_ERROR_NONE || error == SSL_ERROR_ZERO_RETURN);
    has_moved_bytes_ = true;
    return std::max(returned, 0);
  }

  tcp_link beneath_;
  std::unique_ptr<SSL, decltype(&SSL_free)> ssl_{SSL_new(shared_context()), SSL_free};
  bool has_moved_bytes_ = false;
};

}  // namespace

void run_tls_short(const arguments& given) { measure_exchange<tls_link>(given, short_plan(given)); }

void run_tls_stream(const arguments& given) {
  measure_exchange<tls_link>(given, stream_plan(given));
}

}  // namespace bench
