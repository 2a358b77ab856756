// A TCP proxy: both directions at once, with half-close and back-pressure.
//
//   tcp_proxy 127.0.0.1:8000 localhost:8080
#include <forkline/forkline.hpp>

#include "servers/service.hpp"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace {

using namespace forkline;
using namespace servers;

constexpr std::string_view help =
    "usage: tcp_proxy [ADDRESS [UPSTREAM]] [OPTION...]\n"
    "Passes each connection to ADDRESS (127.0.0.1:8000) on to UPSTREAM (127.0.0.1:8080),\n"
    "whose host may be a name.\n"
    "  --connect-limit SECONDS\n"
    "                         the longest wait for UPSTREAM to answer (the idle limit)\n";

struct endpoint {
  explicit endpoint(std::string given) : text(std::move(given)) {
    const std::size_t colon = text.rfind(':');
    host = text.substr(0, colon);
    if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
    port = parse_number<std::uint16_t>(text.substr(colon + 1)).value_or(0);
    if (colon == std::string::npos || host.empty() || port == 0) {
      throw std::invalid_argument("UPSTREAM is HOST:PORT, which " + text + " is not");
    }
  }

  std::string text;
  std::string host;
  std::uint16_t port;
};

// A readable stream that records when bytes last arrived. The time is atomic because the two
// directions may run on different workers.
struct watched {
  task<result<std::size_t>> read(mutable_buffer room) {
    const std::size_t count = co_await propagate(stream.read(room));
    last_active = now();
    co_return count;
  }

  tcp_stream& stream;
  std::atomic<time_point>& last_active;
};

task<> until_idle(const std::atomic<time_point>& last_active, duration limit) {
  for (time_point due = now() + limit; now() < due; due = last_active.load() + limit) {
    co_await propagate(sleep_until(due));
  }
}

// copy() reads again only after it has written, which gives back-pressure. When one direction ends,
// the other stays open.
task<result<>> forward(tcp_stream& from, tcp_stream& to, std::atomic<time_point>& last_active) {
  watched source{from, last_active};
  co_await propagate(copy(source, to));
  co_return to.shutdown_write();
}

task<> relay(tcp_stream client, const endpoint& target, duration connect_limit,
             duration idle_limit) {
  // If the relay ends early for any reason, both sides get a reset, so that neither mistakes a
  // truncated stream for a complete one.
  static_cast<void>(client.set_reset_on_close(true));
  auto upstream = co_await timeout(connect_limit, tcp_stream::connect(target.host, target.port));
  if (!upstream) {
    std::cerr << target.text + ": " + upstream.error().message() + '\n';
    co_return;
  }
  static_cast<void>(upstream->set_reset_on_close(true));

  std::atomic<time_point> last_active = now();
  const auto ended = co_await when_any(
      try_all(forward(client, *upstream, last_active), forward(*upstream, client, last_active)),
      until_idle(last_active, idle_limit));
  if (const auto& both = std::get<0>(ended); both && both->has_value()) {
    static_cast<void>(client.set_reset_on_close(false));
    static_cast<void>(upstream->set_reset_on_close(false));
  }
}

void start(command_line& line) {
  const settings chosen(line, "127.0.0.1:8000");
  const endpoint target(line.take_argument("127.0.0.1:8080"));
  const duration connect_limit = line.take_seconds("--connect-limit", chosen.idle_limit);
  line.refuse_the_rest();

  // A proxy cannot tell where a request ends, so during shutdown it relays until the drain limit.
  runtime workers;
  serve_until_signal(workers, chosen, [&](tcp_stream client) {
    return relay(std::move(client), target, connect_limit, chosen.idle_limit);
  });
}

}  // namespace

int main(int argc, char** argv) { return run_main(argc, argv, help, start); }
