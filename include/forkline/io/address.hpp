// An IPv4 or IPv6 address with a port.
#pragma once

#include <forkline/result.hpp>

#include <netinet/in.h>
#include <sys/socket.h>

#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <iosfwd>
#include <string>
#include <string_view>

namespace forkline {

/// An address is a plain value. Nothing here looks up a host name: resolve() does that.
class address {
public:
  /// Makes the address 0.0.0.0:0.
  address() noexcept;

  /// Parses "127.0.0.1:80", "[::1]:80" or "[fe80::1%eth0]:80". Any other form gives an error that
  /// equals std::errc::invalid_argument, and whose message shows the accepted forms. Looking up an
  /// interface by name needs a descriptor for a moment, and so can also fail with EMFILE.
  static result<address> parse(std::string_view text);
  /// Copies a sockaddr_in or sockaddr_in6. Other families give EAFNOSUPPORT.
  static result<address> from_sockaddr(const sockaddr* source, std::size_t size) noexcept;

  [[nodiscard]] bool is_v4() const noexcept { return data()->sa_family == AF_INET; }
  [[nodiscard]] bool is_v6() const noexcept { return !is_v4(); }
  [[nodiscard]] std::uint16_t port() const noexcept;
  [[nodiscard]] address with_port(std::uint16_t port) const noexcept;

  /// Returns the numeric host without the port, such as "127.0.0.1" or "::1".
  [[nodiscard]] std::string host() const;
  /// Returns the form that parse() reads.
  [[nodiscard]] std::string to_string() const;

  /// These give the address as system calls take it. The pointer points into this object.
  [[nodiscard]] const sockaddr* data() const noexcept { return &storage_.any; }
  [[nodiscard]] socklen_t size() const noexcept {
    return is_v4() ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
  }

  /// Addresses compare by family, host, scope and port. An IPv4 address differs from its
  /// IPv6-mapped form.
  friend bool operator==(const address& left, const address& right) noexcept;
  friend std::strong_ordering operator<=>(const address& left, const address& right) noexcept;

  /// Writes to_string().
  friend std::ostream& operator<<(std::ostream& out, const address& value);

private:
  union {
    sockaddr_in6 v6;
    sockaddr_in v4;
    sockaddr any;
  } storage_{};
};

}  // namespace forkline

template <>
struct std::hash<forkline::address> {
  std::size_t operator()(const forkline::address& value) const noexcept;
};
