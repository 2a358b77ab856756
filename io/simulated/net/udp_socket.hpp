// A simulated UDP socket.
#pragma once

#include "io/simulated/open_file.hpp"

namespace forkline::detail {

class host_stack;

[[nodiscard]] open_file_ptr make_udp_socket(host_stack& stack, int family);

}  // namespace forkline::detail
