// What a tls_client_context or tls_server_context holds.
#pragma once

#include "io/tls/credentials.hpp"
#include "io/tls/handles.hpp"

#include <vector>

namespace forkline::detail {

/// Settings never change once they are shared. OpenSSL's callbacks point at them, so each
/// connection keeps them alive.
struct tls_settings {
  openssl_ptr<SSL_CTX> context;
  bool is_server = false;
  std::vector<unsigned char> protocols;     // In ALPN's format: each name follows its length.
  std::vector<tls_credentials> identities;  // The first is the default.
};

}  // namespace forkline::detail
