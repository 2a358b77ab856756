#include <forkline/io/address.hpp>

#include "io/backend/kernel.hpp"
#include "io/net/shortage.hpp"
#include "runtime/base/immortal.hpp"

#include <arpa/inet.h>

#include <array>
#include <charconv>
#include <cstring>
#include <optional>
#include <ostream>
#include <tuple>

namespace forkline {
namespace {

/// Reports EINVAL, with a message that says what an address looks like.
class syntax_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "forkline.address"; }
  std::string message(int /*code*/) const override {
    return "not a numeric address with a port, such as 127.0.0.1:80 or [::1]:80";
  }
  std::error_condition default_error_condition(int /*code*/) const noexcept override {
    return std::errc::invalid_argument;
  }
};

std::error_code syntax_error() noexcept {
  static const detail::immortal<syntax_category> category(std::in_place);
  return {EINVAL, category.value};
}

template <class Number>
std::optional<Number> parse_number(std::string_view text) noexcept {
  Number value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

/// Parses a network interface, given by number or by name.
result<std::uint32_t> parse_scope(std::string_view text) {
  if (const auto number = parse_number<std::uint32_t>(text)) return *number;
  detail::io_system& system = detail::current_io_system();
  if (const unsigned index = system.interface_index(std::string(text).c_str())) return index;
  // The lookup needs a socket, and glibc does not say why it got none.
  const result<detail::io_handle> probe = system.open_socket(AF_UNIX, SOCK_DGRAM);
  if (!probe && detail::ran_out_of_resources(probe.error().value())) return probe.error();
  return syntax_error();
}

result<> parse_numeric(int family, std::string_view host, void* into) {
  if (::inet_pton(family, std::string(host).c_str(), into) != 1) return syntax_error();
  return {};
}

result<> parse_v6(std::string_view host, sockaddr_in6& into) {
  const std::size_t percent = host.find('%');
  into.sin6_family = AF_INET6;
  const result<> numeric = parse_numeric(AF_INET6, host.substr(0, percent), &into.sin6_addr);
  if (!numeric || percent == std::string_view::npos) return numeric;
  const result<std::uint32_t> scope = parse_scope(host.substr(percent + 1));
  if (!scope) return scope.error();
  into.sin6_scope_id = *scope;
  return {};
}

/// Returns the fields that tell addresses apart. Padding and the flow label are left out.
std::tuple<bool, std::array<unsigned char, sizeof(in6_addr)>, std::uint32_t, std::uint16_t> key_of(
    const address& value) noexcept {
  std::array<unsigned char, sizeof(in6_addr)> host{};
  if (value.is_v4()) {
    sockaddr_in v4{};
    std::memcpy(&v4, value.data(), sizeof v4);
    std::memcpy(host.data(), &v4.sin_addr, sizeof v4.sin_addr);
    return {false, host, 0, value.port()};
  }
  sockaddr_in6 v6{};
  std::memcpy(&v6, value.data(), sizeof v6);
  std::memcpy(host.data(), &v6.sin6_addr, sizeof v6.sin6_addr);
  return {true, host, v6.sin6_scope_id, value.port()};
}

}  // namespace

address::address() noexcept { storage_.v4.sin_family = AF_INET; }

result<address> address::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || detail::has_zero_byte(text)) {
    return syntax_error();
  }
  const std::string_view host = text.substr(0, colon);
  const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
  if (!port) return syntax_error();
  address parsed;
  const result<> status = host.starts_with('[') && host.ends_with(']')
                              ? parse_v6(host.substr(1, host.size() - 2), parsed.storage_.v6)
                              : parse_numeric(AF_INET, host, &parsed.storage_.v4.sin_addr);
  if (!status) return status.error();
  return parsed.with_port(*port);
}

result<address> address::from_sockaddr(const sockaddr* source, std::size_t size) noexcept {
  if (source == nullptr || size < sizeof(sa_family_t)) return std::errc::invalid_argument;
  address copy;
  std::memcpy(&copy.storage_, source, sizeof(sa_family_t));
  const sa_family_t family = copy.data()->sa_family;
  if (family != AF_INET && family != AF_INET6) return std::errc::address_family_not_supported;
  if (size < copy.size()) return std::errc::invalid_argument;
  std::memcpy(&copy.storage_, source, copy.size());
  return copy;
}

std::uint16_t address::port() const noexcept {
  return ntohs(is_v4() ? storage_.v4.sin_port : storage_.v6.sin6_port);
}

address address::with_port(std::uint16_t port) const noexcept {
  address copy = *this;
  if (is_v4()) {
    copy.storage_.v4.sin_port = htons(port);
  } else {
    copy.storage_.v6.sin6_port = htons(port);
  }
  return copy;
}

std::string address::host() const {
  std::array<char, INET6_ADDRSTRLEN> digits{};
  if (is_v4()) return ::inet_ntop(AF_INET, &storage_.v4.sin_addr, digits.data(), digits.size());
  std::string text = ::inet_ntop(AF_INET6, &storage_.v6.sin6_addr, digits.data(), digits.size());
  if (storage_.v6.sin6_scope_id != 0) {
    text.append("%").append(std::to_string(storage_.v6.sin6_scope_id));
  }
  return text;
}

std::string address::to_string() const {
  std::string text = is_v4() ? "" : "[";
  return text.append(host()).append(is_v4() ? ":" : "]:").append(std::to_string(port()));
}

std::ostream& operator<<(std::ostream& out, const address& value) {
  return out << value.to_string();
}

bool operator==(const address& left, const address& right) noexcept {
  return key_of(left) == key_of(right);
}

std::strong_ordering operator<=>(const address& left, const address& right) noexcept {
  return key_of(left) <=> key_of(right);
}

}  // namespace forkline

std::size_t std::hash<forkline::address>::operator()(
    const forkline::address& value) const noexcept {
  const auto host = std::get<1>(forkline::key_of(value));
  const std::string_view bytes(reinterpret_cast<const char*>(host.data()), host.size());
  return std::hash<std::string_view>()(bytes) ^ value.port();
}
