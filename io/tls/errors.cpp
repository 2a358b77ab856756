#include "io/tls/errors.hpp"

#include "runtime/base/immortal.hpp"

#include <forkline/io/tls_error.hpp>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509.h>

#include <limits>
#include <string>

namespace forkline {
namespace {

// A value in the category "forkline.tls" is a tls_errc, with a pem_flaw in its higher bits.
// Programs may compare a refusal with make_error_code(), so it has a flaw only if the plain code's
// message would not name the cause.
constexpr int fault_unit = 1 << 6;
constexpr int line_unit = 1 << 11;
constexpr std::size_t max_line = std::numeric_limits<int>::max() / line_unit;

std::string describe_pem_error(int code) {
  const auto kind = static_cast<tls_errc>(code % fault_unit);
  std::string text =
      kind == tls_errc::invalid_certificate ? "unusable certificate" : "unusable private key";
  if (code >= line_unit) text += " at line " + std::to_string(code / line_unit);
  return text + ": " + describe(static_cast<detail::pem_fault>(code % line_unit / fault_unit));
}

std::string describe_tls_errc(int code) {
  if (code >= fault_unit) return describe_pem_error(code);
  switch (static_cast<tls_errc>(code)) {
    case tls_errc::truncated:
      return "truncated TLS stream: the connection ended before the peer ended TLS";
    case tls_errc::not_tls:
      return "the peer does not speak TLS: check the port and the scheme";
    case tls_errc::no_common_protocol:
      return "no application protocol (ALPN) in common with the peer";
    case tls_errc::wrong_host_name:
      return "wrong host name: the peer's certificate is for another name or address";
    case tls_errc::certificate_expired:
      return "expired certificate: the peer must renew it, or this machine's clock is wrong";
    case tls_errc::certificate_not_yet_valid:
      return "the peer's certificate is not yet valid: check this machine's clock";
    case tls_errc::unknown_issuer:
      return "unknown issuer: trust the authority that signed the peer's certificate, or have the "
             "peer send its intermediate certificates";
    case tls_errc::certificate_missing:
      return "the client sent no certificate, and the server requires one";
    case tls_errc::invalid_host_name:
      return "invalid host name: give a DNS name in ASCII or an IP address, without a port";
    case tls_errc::invalid_protocol_name:
      return "invalid application protocol (ALPN): each name takes 1 to 255 bytes";
    case tls_errc::invalid_certificate:
      return "missing or damaged certificate: give PEM text with whole \"BEGIN CERTIFICATE\" "
             "blocks, and check that it is not swapped with the key";
    case tls_errc::invalid_private_key:
      return "missing, damaged or encrypted private key: give PEM text that is not encrypted";
    case tls_errc::key_mismatch:
      return "the private key does not belong to the first certificate: put its own first in the "
             "chain";
  }
  return "unknown TLS error " + std::to_string(code);
}

std::string describe_openssl_error(int code) {
  const char* reason = ERR_reason_error_string(static_cast<unsigned long>(code));
  return reason != nullptr ? reason : "OpenSSL error " + std::to_string(code);
}

std::string describe_verification_error(int code) {
  return std::string("the peer's certificate was refused: ") + X509_verify_cert_error_string(code);
}

/// From version 3.2, OpenSSL follows each error in a record with one that says only "record layer
/// failure".
bool hides_cause([[maybe_unused]] unsigned long error) noexcept {
#ifdef SSL_R_RECORD_LAYER_FAILURE
  return ERR_GET_LIB(error) == ERR_LIB_SSL && ERR_GET_REASON(error) == SSL_R_RECORD_LAYER_FAILURE;
#else
  return false;
#endif
}

class category final : public std::error_category {
public:
  using describer = std::string (*)(int);
  constexpr category(const char* name, describer describe) : name_(name), describe_(describe) {}

  const char* name() const noexcept override { return name_; }
  std::string message(int code) const override { return describe_(code); }

private:
  const char* name_;
  describer describe_;
};

constinit detail::immortal<category> own_errors(std::in_place, "forkline.tls", describe_tls_errc);
constinit detail::immortal<category> openssl_errors(std::in_place, "tls", describe_openssl_error);
constinit detail::immortal<category> verification_errors(std::in_place, "x509",
                                                         describe_verification_error);

}  // namespace

std::error_code make_error_code(tls_errc code) noexcept {
  return {static_cast<int>(code), own_errors.value};
}

bool operator==(const std::error_code& error, tls_errc code) noexcept {
  return error.category() == own_errors.value &&
         error.value() % fault_unit == static_cast<int>(code);
}

std::error_code detail::pem_error(tls_errc code, pem_flaw flaw) noexcept {
  const bool is_damage =
      flaw.fault == pem_fault::unfinished_block || flaw.fault == pem_fault::damaged_block;
  if (flaw.fault == pem_fault::none || (is_damage && flaw.line <= 1)) return code;
  const int line = flaw.line <= max_line ? static_cast<int>(flaw.line) : 0;
  return {static_cast<int>(code) + (static_cast<int>(flaw.fault) * fault_unit) + (line * line_unit),
          own_errors.value};
}

std::error_code detail::take_openssl_error() noexcept {
  unsigned long error = 0;
  while (const unsigned long next = ERR_get_error()) {
    if (error == 0 || !hides_cause(next)) error = next;
  }
  const int reason = ERR_GET_REASON(error);
  if (reason == 0) return std::make_error_code(std::errc::protocol_error);
  if (ERR_SYSTEM_ERROR(error)) return {reason, std::system_category()};
  if (reason == ERR_R_MALLOC_FAILURE) return std::make_error_code(std::errc::not_enough_memory);

  switch (ERR_GET_LIB(error) == ERR_LIB_SSL ? reason : 0) {
    case SSL_R_HTTP_REQUEST:
    case SSL_R_HTTPS_PROXY_REQUEST:
    case SSL_R_UNKNOWN_PROTOCOL:
    case SSL_R_WRONG_VERSION_NUMBER:
      return tls_errc::not_tls;
    case SSL_R_NO_APPLICATION_PROTOCOL:
    case SSL_AD_REASON_OFFSET + SSL_AD_NO_APPLICATION_PROTOCOL:
      return tls_errc::no_common_protocol;
    case SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE:
    case SSL_AD_REASON_OFFSET + SSL_AD_CERTIFICATE_REQUIRED:
      return tls_errc::certificate_missing;
    default:
      return {static_cast<int>(error), openssl_errors.value};
  }
}

std::error_code detail::verification_error(long code) noexcept {
  switch (code) {
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return tls_errc::wrong_host_name;
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return tls_errc::certificate_expired;
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return tls_errc::certificate_not_yet_valid;
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
      return tls_errc::unknown_issuer;
    default:
      return {static_cast<int>(code), verification_errors.value};
  }
}

}  // namespace forkline
