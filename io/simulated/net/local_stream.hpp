// Pipes and Unix stream sockets. They never leave their host, so their bytes arrive at once.
#pragma once

#include "io/simulated/open_file.hpp"

#include <utility>

namespace forkline::detail {

class host_stack;

/// Returns the reading end and then the writing end.
[[nodiscard]] std::pair<open_file_ptr, open_file_ptr> make_pipe(host_stack& stack);
[[nodiscard]] std::pair<open_file_ptr, open_file_ptr> make_unix_pair(host_stack& stack);
[[nodiscard]] open_file_ptr make_unix_socket(host_stack& stack);

}  // namespace forkline::detail
