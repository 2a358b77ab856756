// All of tcp_proxy but main(), as a task that a runtime or a simulated host can run.
#pragma once

#include <forkline/forkline.hpp>

#include "service.hpp"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <ostream>
#include <stdexcept>
#include <string>
#include <utility>

namespace servers {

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
  forkline::task<forkline::result<std::size_t>> read(forkline::mutable_buffer room) {
    const std::size_t count = co_await forkline::propagate(stream.read(room));
    last_active = forkline::now();
    co_return count;
  }

  forkline::tcp_stream& stream;
  std::atomic<forkline::time_point>& last_active;
};

inline forkline::task<> until_idle(const std::atomic<forkline::time_point>& last_active,
                                   forkline::duration limit) {
  for (forkline::time_point due = forkline::now() + limit; forkline::now() < due;
       due = last_active.load() + limit) {
    co_await forkline::propagate(forkline::sleep_until(due));
  }
}

// copy() reads again only after it has written, which gives back-pressure. When one direction ends,
// the other stays open.
inline forkline::task<forkline::result<>> forward(forkline::tcp_stream& from,
                                                  forkline::tcp_stream& to,
                                                  std::atomic<forkline::time_point>& last_active) {
  watched source{from, last_active};
  co_await forkline::propagate(forkline::copy(source, to));
  co_return to.shutdown_write();
}

inline forkline::task<> relay(forkline::tcp_stream client, const endpoint& target,
                              forkline::duration connect_limit, forkline::duration idle_limit,
                              std::ostream& errors) {
  // If the relay ends early for any reason, both sides get a reset, so that neither mistakes a
  // truncated stream for a complete one.
  static_cast<void>(client.set_reset_on_close(true));
  auto upstream = co_await forkline::timeout(
      connect_limit, forkline::tcp_stream::connect(target.host, target.port));
  if (!upstream) {
    errors << target.text + ": " + upstream.error().message() + '\n';
    co_return;
  }
  static_cast<void>(upstream->set_reset_on_close(true));

  std::atomic<forkline::time_point> last_active = forkline::now();
  const auto ended =
      co_await forkline::when_any(forkline::try_all(forward(client, *upstream, last_active),
                                                    forward(*upstream, client, last_active)),
                                  until_idle(last_active, idle_limit));
  if (const auto& both = std::get<0>(ended); both && both->has_value()) {
    static_cast<void>(client.set_reset_on_close(false));
    static_cast<void>(upstream->set_reset_on_close(false));
  }
}

inline forkline::task<> tcp_proxy(command_line line, console prints = {}) {
  const settings chosen(line, "127.0.0.1:8000");
  const endpoint target(line.take_argument("127.0.0.1:8080"));
  const forkline::duration connect_limit = line.take_seconds("--connect-limit", chosen.idle_limit);
  line.refuse_the_rest();

  // A proxy cannot tell where a request ends, so during shutdown it relays until the drain limit.
  const auto handler = [&](forkline::tcp_stream client) {
    return relay(std::move(client), target, connect_limit, chosen.idle_limit, prints.errors);
  };
  co_await serve_until_signal(chosen, handler, prints);
}

}  // namespace servers
