#include "io/simulated/net/socket.hpp"

#include "io/simulated/net/stream_buffer.hpp"

#include <netinet/tcp.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstring>

namespace forkline::detail {
namespace {

// These are Linux's defaults for net.core.wmem_max and rmem_max, and for net.core.somaxconn.
constexpr int largest_buffer = 212'992;
constexpr unsigned largest_backlog = 4096;

struct known_option {
  int level;
  int name;
  int usual;
  int least;
  int most;
};

constexpr std::array known_options{
    known_option{SOL_SOCKET, SO_SNDBUF, largest_buffer, 4608, 2 * largest_buffer},
    known_option{SOL_SOCKET, SO_RCVBUF, largest_buffer, 2304, 2 * largest_buffer},
    known_option{IPPROTO_IP, IP_TTL, 64, 1, 255},
    known_option{IPPROTO_TCP, TCP_NODELAY, 1, INT_MIN, INT_MAX},  // open_socket() turns it on.
    known_option{IPPROTO_TCP, TCP_KEEPIDLE, 7200, 1, 32767},
    known_option{IPPROTO_TCP, TCP_KEEPINTVL, 75, 1, 32767},
    known_option{IPPROTO_TCP, TCP_KEEPCNT, 9, 1, 127},
    known_option{IPPROTO_TCP, TCP_USER_TIMEOUT, 0, 0, INT_MAX},
};

known_option rules_for(int level, int name) noexcept {
  for (const known_option& each : known_options) {
    if (each.level == level && each.name == name) return each;
  }
  return {level, name, 0, INT_MIN, INT_MAX};
}

}  // namespace

result<> socket_options::set(int level, int name, int value) {
  const known_option rules = rules_for(level, name);
  if (level == SOL_SOCKET && (name == SO_SNDBUF || name == SO_RCVBUF)) {
    value = std::max(2 * std::clamp(value, 0, largest_buffer), rules.least);
  }
  if (value < rules.least || value > rules.most) return errno_code(EINVAL);
  std::erase_if(entries_, [&](const entry& old) { return old.level == level && old.name == name; });
  entries_.push_back({level, name, value});
  return {};
}

std::optional<int> socket_options::find(int level, int name) const noexcept {
  for (const entry& each : entries_) {
    if (each.level == level && each.name == name) return each.value;
  }
  return std::nullopt;
}

int socket_options::get(int level, int name) const noexcept {
  return find(level, name).value_or(rules_for(level, name).usual);
}

std::size_t stream_capacity(const route& path, const socket_options& writer,
                            const socket_options& reader) noexcept {
  const std::size_t usual = std::max<std::size_t>(path.conditions().buffer_size, 1);
  const std::optional<std::size_t> sending = writer.find(SOL_SOCKET, SO_SNDBUF);
  const std::optional<std::size_t> receiving = reader.find(SOL_SOCKET, SO_RCVBUF);
  return sending.value_or(usual / 2) + receiving.value_or(usual - (usual / 2));
}

std::size_t backlog_capacity(int backlog) noexcept {
  return std::size_t{1} + std::min(static_cast<unsigned>(backlog), largest_backlog);
}

std::optional<std::int64_t> trivial_outcome(const io_request& transfer) noexcept {
  if (size_of(transfer) == 0) return 0;
  const bool has_position =
      transfer.action != io_action::write_vector && transfer.offset != io_request::current_position;
  return has_position ? std::optional<std::int64_t>(-ESPIPE) : std::nullopt;
}

result<> simulated_socket::check_level(int level) const noexcept {
  if (level == SOL_SOCKET) return {};
  if (family_ == AF_UNIX) return errno_code(EOPNOTSUPP);
  const bool is_known = level == IPPROTO_IP || (level == IPPROTO_IPV6 && family_ == AF_INET6) ||
                        level == (type_ == SOCK_STREAM ? IPPROTO_TCP : IPPROTO_UDP);
  return errno_code(is_known ? 0 : ENOPROTOOPT);
}

result<> simulated_socket::set_option(int level, int name, const_buffer value) {
  if (const result<> known = check_level(level); !known) return known;
  // Of SO_LINGER this keeps `l_onoff`. Its time is always 0.
  const bool is_linger = level == SOL_SOCKET && name == SO_LINGER;
  if (value.size() < (is_linger ? sizeof(linger) : sizeof(int))) return errno_code(EINVAL);
  int number = 0;
  std::memcpy(&number, value.data(), sizeof number);
  return options_.set(level, name, number);
}

result<> simulated_socket::get_option(int level, int name, mutable_buffer value) {
  if (const result<> known = check_level(level); !known) return known;
  int number = options_.get(level, name);
  if (level == SOL_SOCKET && name == SO_DOMAIN) number = family_;
  if (level == SOL_SOCKET && name == SO_TYPE) number = type_;
  if (level == SOL_SOCKET && name == SO_ACCEPTCONN) number = is_listening() ? 1 : 0;
  std::memcpy(value.data(), &number, std::min(value.size(), sizeof number));
  return {};
}

}  // namespace forkline::detail
