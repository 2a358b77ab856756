// Turns PEM text into certificates or keys, or says what the text holds instead.
#pragma once

#include <forkline/result.hpp>

#include "io/tls/handles.hpp"

#include <string_view>
#include <vector>

namespace forkline::detail {

// Each yields at least one object. One file may hold both kinds, so each skips the other's blocks.

[[nodiscard]] result<openssl_ptr<x509_list>> decode_certificates(std::string_view text);
[[nodiscard]] result<std::vector<openssl_ptr<EVP_PKEY>>> decode_private_keys(std::string_view text);

}  // namespace forkline::detail
