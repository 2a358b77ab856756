// Looking up host names.
#pragma once

#include <forkline/io/address.hpp>
#include <forkline/task.hpp>

#include <cstdint>
#include <string>
#include <system_error>
#include <type_traits>
#include <vector>

namespace forkline {

/// Why a lookup failed. A shortage of memory or descriptors is reported with its errno instead.
enum class resolve_errc {
  not_found = 1,  ///< The name is malformed, unknown or has no address.
  try_again,      ///< No name server answered.
  failed,         ///< A name server refused, or the resolver is misconfigured.
};

[[nodiscard]] std::error_code make_error_code(resolve_errc code) noexcept;

/// Yields the addresses of `host`. There is at least one, there are no repeats, and they are in the
/// system's order of preference. A numeric host ("127.0.0.1", "::1", "[::1]") is answered at once.
/// Any other is looked up with getaddrinfo(), on a thread that is not a worker. Nothing is cached.
///
/// Cancellation abandons the lookup at once. Neither cancellation nor the runtime's shutdown waits
/// for that thread.
task<result<std::vector<address>>> resolve(std::string host, std::uint16_t port);

}  // namespace forkline

template <>
struct std::is_error_code_enum<forkline::resolve_errc> : std::true_type {};
