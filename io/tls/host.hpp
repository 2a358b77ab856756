// The host that a client expects to reach.
#pragma once

#include <forkline/result.hpp>

#include "io/tls/handles.hpp"

#include <string_view>

namespace forkline::detail {

/// Makes `connection` refuse a certificate that does not cover `host`, and send a name as SNI.
/// `flags` holds X509_CHECK_FLAG_ values.
result<> require_host(SSL* connection, std::string_view host, unsigned flags);

}  // namespace forkline::detail
