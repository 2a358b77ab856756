// Questions about IP addresses, and their conversion to and from the names of sockets.
#pragma once

#include "io/net/socket.hpp"

#include <algorithm>
#include <cstring>

namespace forkline::detail {

/// An IPv4 address in the mapped form becomes an IPv4 address, so that each has one spelling.
[[nodiscard]] inline address address_in(const_buffer name) noexcept {
  sockaddr_in6 largest{};
  std::memcpy(&largest, name.data(), std::min(name.size(), sizeof largest));
  return reported_address(largest);
}

[[nodiscard]] inline sockaddr_storage name_of(const address& place) noexcept {
  sockaddr_storage name{};
  std::memcpy(&name, place.data(), place.size());
  return name;
}

[[nodiscard]] inline in_addr_t v4_number(const address& place) noexcept {
  return ntohl(reinterpret_cast<const sockaddr_in*>(place.data())->sin_addr.s_addr);
}

[[nodiscard]] inline const in6_addr* v6_number(const address& place) noexcept {
  return &reinterpret_cast<const sockaddr_in6*>(place.data())->sin6_addr;
}

[[nodiscard]] inline bool is_wildcard(const address& place) noexcept {
  return place.is_v4() ? v4_number(place) == INADDR_ANY : IN6_IS_ADDR_UNSPECIFIED(v6_number(place));
}

[[nodiscard]] inline bool is_loopback(const address& place) noexcept {
  return place.is_v4() ? v4_number(place) >> 24 == IN_LOOPBACKNET
                       : IN6_IS_ADDR_LOOPBACK(v6_number(place));
}

/// Returns 127.0.0.1 or ::1, with port 0.
[[nodiscard]] inline const address& loopback_address(bool is_v4) {
  static const address v4 = address::parse("127.0.0.1:0").value();
  static const address v6 = address::parse("[::1]:0").value();
  return is_v4 ? v4 : v6;
}

}  // namespace forkline::detail
