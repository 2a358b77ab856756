#include "io/simulated/net/ip_socket.hpp"

#include "io/simulated/net/ip_address.hpp"

#include <vector>

namespace forkline::detail {
namespace {

// This is Linux's default for net.ipv4.ip_local_port_range.
constexpr unsigned first_ephemeral_port = 32768;
constexpr unsigned ephemeral_ports = 61000 - first_ephemeral_port;

}  // namespace

ip_socket* ip_socket::find(const port_table& ports, const flow& packet) {
  // Returns 0 for a socket that does not match. The more specific the match, the higher.
  const auto score_of = [&](const ip_socket& each) {
    const bool is_open = each.type_ == SOCK_DGRAM || each.is_listening();
    if (!is_open || !each.covers(packet.destination)) return 0;
    if (each.peer_) return *each.peer_ == packet.source ? 4 : 0;
    if (!is_wildcard(each.local_)) return 3;
    return each.local_.is_v4() ? 2 : 1;
  };
  std::vector<ip_socket*> best;
  int best_score = 1;
  for (auto [at, end] = ports.sockets.equal_range(packet.destination.port()); at != end; ++at) {
    const int score = score_of(*at->second);
    if (score < best_score) continue;
    if (std::exchange(best_score, score) < score) best.clear();
    best.push_back(at->second);
  }
  return best.empty() ? nullptr : best[packet.source.port() % best.size()];
}

result<> ip_socket::bind(const_buffer name) {
  const address wanted = address_in(name);
  if (!is_wildcard(wanted) && stack_.stack_at(wanted) != &stack_) return errno_code(EADDRNOTAVAIL);
  local_ = wanted.port() != 0 ? wanted : wanted.with_port(free_ephemeral_port());
  bool is_taken = local_.port() == 0;
  for (auto [at, end] = ports().sockets.equal_range(local_.port()); at != end; ++at) {
    is_taken = is_taken || conflicts_with(*at->second);
  }
  if (is_taken) {
    local_ = {};
    return errno_code(EADDRINUSE);
  }
  hold_port();
  return {};
}

result<sockaddr_storage> ip_socket::socket_name(bool of_peer) {
  if (of_peer && !peer_) return errno_code(ENOTCONN);
  return name_of(of_peer ? *peer_ : local_);
}

result<flow> ip_socket::flow_to(const_buffer name) {
  if (family_ == AF_INET && as_sockaddr(name)->sa_family != AF_INET) {
    return errno_code(EAFNOSUPPORT);
  }
  address to = address_in(name);
  if (is_wildcard(to)) to = loopback_address(to.is_v4()).with_port(to.port());
  address from = is_loopback(to) ? loopback_address(to.is_v4()) : stack_.host.ip();
  if (!is_wildcard(local_)) from = local_;
  if (from.is_v4() != to.is_v4() || (entry_ && !covers(from))) return errno_code(ENETUNREACH);
  if (is_loopback(from) && stack_.stack_at(to) != &stack_) return errno_code(EINVAL);
  if (!entry_) {
    local_ = from.with_port(free_ephemeral_port());
    if (local_.port() == 0) return errno_code(EADDRNOTAVAIL);
    hold_port();
  }
  return flow{from.with_port(local_.port()), to};
}

void ip_socket::hold_port() { entry_ = ports().sockets.emplace(local_.port(), this); }

void ip_socket::release_port() noexcept {
  if (entry_) ports().sockets.erase(*entry_);
  entry_.reset();
}

port_table& ip_socket::ports() const noexcept {
  return type_ == SOCK_STREAM ? stack_.tcp_ports : stack_.udp_ports;
}

bool ip_socket::is_on(int level, int name) const noexcept { return options_.get(level, name) != 0; }

bool ip_socket::covers(const address& ip) const noexcept {
  if (!is_wildcard(local_)) return local_ == ip.with_port(local_.port());
  return local_.is_v4() == ip.is_v4() || (local_.is_v6() && !is_on(IPPROTO_IPV6, IPV6_V6ONLY));
}

bool ip_socket::conflicts_with(const ip_socket& holder) const noexcept {
  const auto both_set = [&](int name) {
    return is_on(SOL_SOCKET, name) && holder.is_on(SOL_SOCKET, name);
  };
  if (both_set(SO_REUSEPORT) || (both_set(SO_REUSEADDR) && !holder.is_listening())) return false;
  return covers(holder.local_) || holder.covers(local_);
}

std::uint16_t ip_socket::free_ephemeral_port() const {
  port_table& table = ports();
  for (unsigned tried = 0; tried < ephemeral_ports; ++tried) {
    const auto port = static_cast<std::uint16_t>(first_ephemeral_port +
                                                 (table.ephemeral_ports_tried++ % ephemeral_ports));
    if (!table.sockets.contains(port)) return port;
  }
  return 0;
}

}  // namespace forkline::detail
