// Helpers that the different kinds of socket share.
#pragma once

#include "io/backend/kernel.hpp"
#include "io/core/descriptor.hpp"

#include <forkline/io/address.hpp>

#include <string>

namespace forkline::detail {

/// Opens a TCP or UDP socket, and binds it to `local`. A stream socket gets SO_REUSEADDR.
result<io_handle> open_bound_socket(address local, int type, bool reuse_port,
                                    bool v6_only) noexcept;

/// Converts a name that the kernel gave for a TCP or UDP socket. An IPv6 socket names an IPv4 host
/// in the mapped form, such as ::ffff:127.0.0.1, and this turns that back into an IPv4 address.
address reported_address(const sockaddr_in6& name) noexcept;

/// Parses a numeric address that has no port. An IPv6 one may be in brackets.
result<address> parse_host(const std::string& host);

enum class socket_end : std::uint8_t { local, peer };

result<address> address_of(const io_handle& socket, socket_end end) noexcept;

}  // namespace forkline::detail
