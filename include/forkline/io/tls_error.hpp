// The failures of TLS that a program may want to tell apart.
#pragma once

#include <system_error>
#include <type_traits>

namespace forkline {

/// Rarer failures keep OpenSSL's own text, in the categories "tls" and "x509". Errors of the
/// stream beneath, and of opening a file, pass through unchanged.
enum class tls_errc {
  /// The stream beneath ended before the peer ended TLS, so bytes may be missing.
  truncated = 1,
  /// The peer's first bytes were something else, such as plain HTTP.
  not_tls,
  /// Both sides named application protocols, and they have none in common.
  no_common_protocol,

  // The peer's certificate was refused.
  wrong_host_name,
  certificate_expired,
  certificate_not_yet_valid,
  unknown_issuer,
  certificate_missing,

  // Something that this program supplied was refused.
  invalid_host_name,
  invalid_protocol_name,
  invalid_certificate,
  invalid_private_key,
  key_mismatch,
};

[[nodiscard]] std::error_code make_error_code(tls_errc code) noexcept;

/// A refusal of a certificate or key may also carry its cause and line, for its message(). This
/// comparison ignores those, so use it instead of comparing value().
[[nodiscard]] bool operator==(const std::error_code& error, tls_errc code) noexcept;

}  // namespace forkline

template <>
struct std::is_error_code_enum<forkline::tls_errc> : std::true_type {};
