#include "io/backend/kernel.hpp"
#include "io/net/shortage.hpp"
#include "io/net/socket.hpp"
#include "runtime/base/immortal.hpp"

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/resolve.hpp>
#include <forkline/propagate.hpp>
#include <forkline/run_blocking.hpp>

#include <netdb.h>

namespace forkline {
namespace {

class resolve_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "forkline.resolve"; }
  std::string message(int code) const override {
    switch (static_cast<resolve_errc>(code)) {
      case resolve_errc::not_found:
        return "no such host";
      case resolve_errc::try_again:
        return "no name server answered; the host may be found later";
      default:
        return "the host name could not be looked up";
    }
  }
};

std::error_code lookup_error(int returned) noexcept {
  // A resolver that could not open its files or sockets may answer that there is no such host.
  if (detail::ran_out_of_resources(errno)) return detail::errno_code(errno);
  switch (returned) {
    case EAI_NONAME:
    case EAI_NODATA:
    case EAI_ADDRFAMILY:
      return resolve_errc::not_found;
    case EAI_AGAIN:
      return resolve_errc::try_again;
    case EAI_MEMORY:
      return detail::errno_code(ENOMEM);
    case EAI_SYSTEM:
      return errno != 0 ? detail::errno_code(errno) : resolve_errc::failed;
    default:
      return resolve_errc::failed;
  }
}

result<std::vector<address>> look_up(detail::io_system* system, const std::string& host,
                                     std::uint16_t port) {
  std::vector<sockaddr_storage> names;
  errno = 0;
  if (const int error = system->resolve(host.c_str(), names)) return lookup_error(error);
  std::vector<address> found;
  for (const sockaddr_storage& name : names) {
    const auto each = address::from_sockaddr(reinterpret_cast<const sockaddr*>(&name), sizeof name);
    if (each && std::ranges::find(found, each->with_port(port)) == found.end()) {
      found.push_back(each->with_port(port));
    }
  }
  if (found.empty()) return resolve_errc::not_found;
  return found;
}

}  // namespace

std::error_code make_error_code(resolve_errc code) noexcept {
  static const detail::immortal<resolve_category> category(std::in_place);
  return {static_cast<int>(code), category.value};
}

task<result<std::vector<address>>> resolve(std::string host, std::uint16_t port) {
  co_await or_end(detail::cancellation_point());
  if (host.empty() || detail::has_zero_byte(host)) co_return resolve_errc::not_found;
  if (const result<address> numeric = detail::parse_host(host)) {
    co_return std::vector<address>(1, numeric->with_port(port));
  }
  co_return co_await or_end(
      detail::run_abandonable(look_up, &detail::current_io_system(), std::move(host), port));
}

}  // namespace forkline
