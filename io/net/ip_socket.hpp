// What TCP and UDP sockets share.
#pragma once

#include <forkline/io/address.hpp>
#include <forkline/io/detail/core/handle.hpp>

namespace forkline::detail {

/// open_socket(), bound to `local`. A stream socket gets SO_REUSEADDR.
result<io_handle> open_bound_socket(address local, int type, bool reuse_port,
                                    bool v6_only) noexcept;

result<address> local_address_of(const io_handle& socket) noexcept;
result<address> peer_address_of(const io_handle& socket) noexcept;

}  // namespace forkline::detail
