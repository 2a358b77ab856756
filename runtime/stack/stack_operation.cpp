#include <forkline/detail/stack/stack_operation.hpp>

#include <forkline/errors.hpp>

#include <string>

namespace forkline::detail {

void check_stack_bytes(const char* function, std::size_t bytes, std::size_t least,
                       std::size_t most) {
  if (bytes >= least && bytes <= most) return;
  throw usage_error(std::string(function) + ": `stack_bytes` is " + std::to_string(bytes) +
                    ": give from " + std::to_string(least) + " to " + std::to_string(most));
}

}  // namespace forkline::detail
