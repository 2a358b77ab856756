// Helpers that the different kinds of socket share.
#pragma once

#include "io/backend/kernel.hpp"
#include "io/core/descriptor.hpp"

#include <forkline/io/address.hpp>

namespace forkline::detail {

/// Opens a TCP or UDP socket, and binds it to `local`. A stream socket gets SO_REUSEADDR.
result<io_handle> open_bound_socket(address local, int type, bool reuse_port,
                                    bool v6_only) noexcept;

enum class socket_end : std::uint8_t { local, peer };

result<address> address_of(const io_handle& socket, socket_end end) noexcept;

}  // namespace forkline::detail
