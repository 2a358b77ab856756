// Certificates made on the spot, so that none in the repository can expire.
#pragma once

#include <forkline/io/tls_context.hpp>

#include <string>

namespace forkline::testing {

struct certificate_request {
  std::string common_name;
  /// Such as "DNS:localhost,IP:127.0.0.1". Empty makes an authority, which has no such names.
  std::string names{};
  int valid_from_day = -1;  // Counted from today.
  int valid_until_day = 1;
};

struct certificate {
  std::string chain;  // Its own, then its issuers', without the root.
  std::string key;
  bool is_root = false;

  [[nodiscard]] tls_identity identity() const { return {pem::text(chain), pem::text(key)}; }
};

/// With no issuer it signs itself.
certificate issue(const certificate_request& request, const certificate* issuer = nullptr);

std::string encrypt_key(const std::string& key);
/// Returns the bytes of the first block in `text`.
std::string to_der(const std::string& text);
std::string to_pkcs12(const certificate& packed);

/// One root, and a certificate from it for localhost, *.forkline.test, 127.0.0.1 and ::1.
const certificate& authority();
const certificate& localhost();

tls_client_options trusting_client();
tls_server_options local_server();

}  // namespace forkline::testing
