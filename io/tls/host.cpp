#include "io/tls/host.hpp"

#include "io/tls/errors.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <string>

namespace forkline::detail {
namespace {

/// The longest name in DNS.
constexpr std::size_t max_host_bytes = 253;

bool is_ip_address(const std::string& text) noexcept {
  in6_addr parsed;
  return text.find('\0') == std::string::npos && (inet_pton(AF_INET, text.c_str(), &parsed) == 1 ||
                                                  inet_pton(AF_INET6, text.c_str(), &parsed) == 1);
}

/// To OpenSSL an empty name means "check nothing", and a leading dot "any subdomain".
bool is_host_name(std::string_view text) noexcept {
  const auto is_allowed = [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '_' || c == '.';
  };
  return !text.empty() && text.size() <= max_host_bytes && text.front() != '.' &&
         std::ranges::all_of(text, is_allowed);
}

}  // namespace

result<> require_host(SSL* connection, std::string_view host, unsigned flags) {
  X509_VERIFY_PARAM* checks = SSL_get0_param(connection);
  const bool has_brackets = host.starts_with('[') && host.ends_with(']');
  const std::string address(has_brackets ? host.substr(1, host.size() - 2) : host);
  if (is_ip_address(address)) {  // SNI may not carry an IP address.
    if (X509_VERIFY_PARAM_set1_ip_asc(checks, address.c_str()) != 1) return take_openssl_error();
    return {};
  }

  if (host.ends_with('.')) host.remove_suffix(1);  // SNI and certificates omit the final dot.
  if (!is_host_name(host)) return tls_errc::invalid_host_name;
  const std::string name(host);
  X509_VERIFY_PARAM_set_hostflags(checks, flags);
  if (X509_VERIFY_PARAM_set1_host(checks, name.c_str(), name.size()) != 1 ||
      SSL_set_tlsext_host_name(connection, name.c_str()) != 1) {
    return take_openssl_error();
  }
  return {};
}

}  // namespace forkline::detail
