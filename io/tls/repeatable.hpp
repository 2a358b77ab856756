// What makes a simulation that uses TLS repeatable. Outside one, nothing here changes anything.
//
// OpenSSL keeps its real random numbers, so the bytes differ from run to run. The simulated network
// looks only at how many there are, so it is enough to pad what has a random length: an ECDSA
// signature and a ticket. TLS 1.2 has no padding for the signature.
#pragma once

#include "io/tls/resumption.hpp"

#include <memory>

namespace forkline::detail {

void pad_handshake_if_simulated(SSL* connection) noexcept;

/// A client sends a ticket back in its hello, which cannot be padded. So this appends zeros to the
/// application data of the session from which a server is about to make a ticket.
void pad_ticket_if_simulated(SSL_SESSION* session) noexcept;
[[nodiscard]] bool are_tickets_padded() noexcept;

/// Returns `own`, or in a simulation a cache that stands in for it during this run. A context that
/// outlives a run then carries no session into the next, or to a real connection.
[[nodiscard]] std::shared_ptr<session_cache> cache_to_use(
    const std::shared_ptr<session_cache>& own);

}  // namespace forkline::detail
