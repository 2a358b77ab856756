// Gives any text to address::parse. An address that it accepts must agree with inet_pton, and must
// parse to the same value after it is printed.
#include <forkline/io/address.hpp>

#include "tests/fuzz/require.hpp"

#include <arpa/inet.h>

#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

using namespace forkline;
using testing::require;

namespace {

void check_round_trip(const address& value) {
  const result<address> again = address::parse(value.to_string());
  require(again && *again == value, "parse() reads what to_string() writes");
}

void check_meaning(std::string_view text, const address& value) {
  require(text.find('\0') == std::string_view::npos, "no text hides behind a zero byte");
  const std::size_t colon = text.rfind(':');
  const std::string port(text.substr(colon + 1));
  require(!port.empty() && port.find_first_not_of("0123456789") == std::string::npos &&
              std::stoul(port) == value.port(),
          "the port is the decimal number after the last colon");

  std::string_view host = text.substr(0, colon);
  if (value.is_v6()) {
    require(host.starts_with('[') && host.ends_with(']'), "an IPv6 host stands in brackets");
    host = host.substr(1, host.size() - 2);
    host = host.substr(0, host.find('%'));
  }
  const void* stored = &reinterpret_cast<const sockaddr_in*>(value.data())->sin_addr;
  if (value.is_v6()) stored = &reinterpret_cast<const sockaddr_in6*>(value.data())->sin6_addr;
  in6_addr wanted{};
  require(inet_pton(value.data()->sa_family, std::string(host).c_str(), &wanted) == 1 &&
              std::memcmp(stored, &wanted, value.is_v6() ? sizeof(in6_addr) : sizeof(in_addr)) == 0,
          "the host is the one that inet_pton finds");
}

/// Reads the same bytes as a binary address, which also shows that no valid address is refused.
template <class SocketAddress>
void check_binary(std::string_view bytes, sa_family_t family) {
  SocketAddress raw{};
  bytes.copy(reinterpret_cast<char*>(&raw), sizeof raw);
  std::memcpy(&raw, &family, sizeof family);
  check_round_trip(address::from_sockaddr(reinterpret_cast<sockaddr*>(&raw), sizeof raw).value());
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  if (const result<address> parsed = address::parse(text)) {
    check_meaning(text, *parsed);
    check_round_trip(*parsed);
  } else {
    require(parsed.error() == std::errc::invalid_argument, "a refusal is invalid_argument");
  }
  check_binary<sockaddr_in>(text, AF_INET);
  check_binary<sockaddr_in6>(text, AF_INET6);
  return 0;
}
