// Connecting to a host with several addresses, as RFC 8305 ("Happy Eyeballs") describes.
#include <forkline/channel.hpp>
#include <forkline/io/resolve.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>

namespace forkline {
namespace {

/// RFC 8305, section 5, forbids a shorter delay between attempts, so as not to flood the network.
constexpr std::chrono::milliseconds least_attempt_delay{10};

struct attempt_result {
  result<tcp_stream> connected;
};

/// Interleaves IPv4 and IPv6 addresses. It keeps the order within each family, and starts with the
/// family of the first address.
void alternate_families(std::vector<address>& peers) {
  for (auto next = peers.begin() + 1; next < peers.end(); ++next) {
    const bool was_v4 = (next - 1)->is_v4();
    const auto other = std::find_if(next, peers.end(),
                                    [&](const address& each) { return each.is_v4() != was_v4; });
    if (other == peers.end()) return;
    std::rotate(next, other, other + 1);
  }
}

/// Such an error says that this machine lacks the family, and nothing about the peer.
bool is_missing_route(std::error_code error) noexcept {
  return error == std::errc::address_family_not_supported ||
         error == std::errc::address_not_available || error == std::errc::network_unreachable;
}

task<> attempt(address peer, const sender<attempt_result>& report) {
  result<tcp_stream> connected = co_await or_end(tcp_stream::connect(peer));
  report.try_send(attempt_result{std::move(connected)}).value();
}

task<result<tcp_stream>> race(scope& attempts, const std::vector<address>& peers, duration delay) {
  // The scope owns the channel. Destroying the channel closes any connection that came second.
  auto& ends = attempts.make<std::pair<sender<attempt_result>, receiver<attempt_result>>>(
      make_channel<attempt_result>(unbounded));
  std::error_code error;
  std::size_t started = 0;
  for (std::size_t failed = 0; failed < peers.size();) {
    if (started < peers.size()) attempts.spawn(attempt(peers[started++], ends.first));
    if (started == peers.size()) delay = std::chrono::nanoseconds::max();
    result<attempt_result> ended = co_await or_end(timeout(delay, ends.second.recv()));
    if (!ended) continue;
    if (ended->connected) {
      attempts.cancel();
      co_return std::move(ended->connected);
    }
    ++failed;
    if (!error || is_missing_route(error)) error = ended->connected.error();
  }
  co_return error;
}

}  // namespace

task<result<tcp_stream>> tcp_stream::connect(std::vector<address> peers, duration attempt_delay) {
  if (peers.empty()) co_return std::errc::destination_address_required;
  if (peers.size() == 1) co_return co_await or_end(connect(peers.front()));
  alternate_families(peers);
  attempt_delay = std::max<duration>(attempt_delay, least_attempt_delay);
  co_return co_await or_end(
      with_scope([&](scope& attempts) { return race(attempts, peers, attempt_delay); }));
}

task<result<tcp_stream>> tcp_stream::connect(std::string host, std::uint16_t port) {
  std::vector<address> peers = co_await propagate(resolve(std::move(host), port));
  co_return co_await or_end(connect(std::move(peers)));
}

task<result<tcp_stream>> tcp_stream::connect(std::string host_and_port) {
  const result<address> numeric = address::parse(host_and_port);
  if (numeric) co_return co_await or_end(connect(*numeric));
  if (numeric.error() != std::errc::invalid_argument) co_return numeric.error();

  // A name has no colon, so what follows the first one must be the port.
  const std::size_t colon = std::min(host_and_port.find(':'), host_and_port.size());
  const result<address> port = address::parse("0.0.0.0" + host_and_port.substr(colon));
  if (!port) co_return port.error();
  host_and_port.resize(colon);
  co_return co_await or_end(connect(std::move(host_and_port), port->port()));
}

}  // namespace forkline
