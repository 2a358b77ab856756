// OpenSSL's failures as error codes.
#pragma once

#include <forkline/io/tls_error.hpp>

#include "io/tls/pem_blocks.hpp"

#include <system_error>

namespace forkline::detail {

/// Returns the latest error in this thread's OpenSSL queue, and empties the queue. The code is
/// never a success.
[[nodiscard]] std::error_code take_openssl_error() noexcept;

/// Converts one of the X509_V_ERR codes.
[[nodiscard]] std::error_code verification_error(long code) noexcept;

/// Returns an error that compares equal to `code`, and whose message names the flaw.
[[nodiscard]] std::error_code pem_error(tls_errc code, pem_flaw flaw) noexcept;

}  // namespace forkline::detail
