// A load on one loopback connection, whose every operation races a timeout.
#include <forkline/io/tcp.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <span>
#include <vector>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;
using bytes = std::span<const unsigned char>;

/// No part of this data repeats, so a byte that is lost or duplicated is noticed.
bytes pattern() {
  static const std::vector<unsigned char> made = [] {
    dice random(0);
    std::vector<unsigned char> all(std::size_t{1} << 22);  // More than the kernel buffers.
    for (unsigned char& each : all) each = random.below(256);
    return all;
  }();
  return made;
}

template <class T>
bool has_timed_out(const result<T>& outcome) {
  if (outcome) return false;
  require(outcome.error() == errc::timed_out, outcome.error().message().c_str());
  return true;
}

/// Closing with a reset leaves no port in TIME_WAIT, so a long soak does not run out of ports.
tcp_stream closing_by_reset(result<tcp_stream> opened) {
  require(opened.has_value(), opened ? "" : opened.error().message().c_str());
  require(opened->set_reset_on_close(true).has_value(), "a socket takes its options");
  return *std::move(opened);
}

task<tcp_stream> accept_impatiently(tcp_listener& listener, dice random) {
  while (true) {
    result<tcp_stream> peer = co_await timeout(random.moment(), listener.accept());
    if (!has_timed_out(peer)) co_return closing_by_reset(std::move(peer));
  }
}

task<tcp_stream> connect_later(address to, dice random) {
  co_await dawdle(random);
  result<tcp_stream> made = co_await tcp_stream::connect(to);
  co_return closing_by_reset(std::move(made));
}

task<> write_impatiently(tcp_stream& to, bytes all, dice random) {
  for (std::size_t written = 0; written < all.size();) {
    const bytes piece = all.subspan(written, 1 + random.below(all.size() - written));
    const result<> outcome = co_await timeout(random.moment(), to.write_all(piece, written));
    if (!has_timed_out(outcome)) co_await dawdle(random.split());
  }
}

task<> read_impatiently(tcp_stream& from, bytes expected, dice random) {
  std::vector<unsigned char> buffer(1 + (expected.size() / (1 + random.below(16))));
  while (!expected.empty()) {
    const result<std::size_t> count = co_await timeout(random.moment(), from.read(buffer));
    if (has_timed_out(count)) continue;
    require(*count != 0 && *count <= expected.size() &&
                std::equal(buffer.data(), buffer.data() + *count, expected.data()),
            "each byte arrives once, in order");
    expected = expected.subspan(*count);
    co_await dawdle(random.split());
  }
}

task<> transfer(tcp_stream& from, tcp_stream& to, dice random) {
  const std::size_t most = random.one_in(200) ? pattern().size() : std::size_t{1} << 14;
  const bytes all = pattern().first(random.below(most));
  co_await when_all(read_impatiently(to, all, random.split()),
                    write_impatiently(from, all, random.split()));
}

task<> read_until_closed(tcp_stream& from) {
  std::vector<unsigned char> buffer(1);
  const result<std::size_t> count = co_await from.read(buffer);
  require(!count || *count == 0, "nothing is read that was not written");
}

task<> close_later(tcp_stream& stream, dice random) {
  co_await dawdle(random);
  stream.close();
}

}  // namespace

task<> tcp_load(load_input given) {
  dice& random = given.random;
  result<tcp_listener> listener = tcp_listener::bind("127.0.0.1:0");
  require(listener.has_value(), listener ? "" : listener.error().message().c_str());
  auto ends = co_await when_all(accept_impatiently(*listener, random.split()),
                                connect_later(listener->local_address(), random.split()));
  tcp_stream& server = std::get<0>(ends);
  tcp_stream& client = std::get<1>(ends);
  const result<address> caller = server.peer_address();
  if (!caller || *caller != *client.local_address()) co_return;  // Another program got in first.

  co_await when_all(transfer(client, server, random.split()),
                    transfer(server, client, random.split()));
  co_await when_all(read_until_closed(server), read_until_closed(client),
                    close_later(server, random.split()));
}

}  // namespace soak
