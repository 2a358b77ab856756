// All of tcp_proxy but main(), as a task that a runtime or a simulated host can run.
#pragma once

#include <forkline/forkline.hpp>

#include "service.hpp"

#include <atomic>
#include <chrono>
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

// One of a relay's two connections. It records when bytes last arrived. The time and the flag are
// atomic because the two directions may run on different workers.
class relay_side : public forkline::writable_base<relay_side> {
public:
  relay_side(forkline::tcp_stream& stream, std::atomic<forkline::time_point>& last_active)
      : stream_(stream), last_active_(last_active) {}

  forkline::task<forkline::result<std::size_t>> read(forkline::mutable_buffer room) {
    const std::size_t count = co_await forkline::propagate(stream_.read(room));
    // Linux reports a reset only once. If a write has taken it, the stream seems to end cleanly. So
    // let that write fail the relay first.
    if (count == 0 && has_unfinished_write_) {
      co_await forkline::propagate(forkline::sleep_for(time_to_fail));
    }
    last_active_ = forkline::now();
    co_return count;
  }

  forkline::task<forkline::result<std::size_t>> write_some(forkline::const_buffer bytes) {
    has_unfinished_write_ = true;
    const std::size_t count = co_await forkline::propagate(stream_.write(bytes));
    has_unfinished_write_ = false;
    co_return count;
  }

  forkline::result<> shutdown_write() { return stream_.shutdown_write(); }

private:
  /// A write that has failed only needs a worker. One that takes longer is waiting for room.
  static constexpr std::chrono::milliseconds time_to_fail{100};

  forkline::tcp_stream& stream_;
  std::atomic<forkline::time_point>& last_active_;
  std::atomic<bool> has_unfinished_write_ = false;  // It stays set if the write fails.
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
inline forkline::task<forkline::result<>> forward(relay_side& from, relay_side& to) {
  co_await forkline::propagate(forkline::copy(from, to));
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
  relay_side near(client, last_active);
  relay_side far(*upstream, last_active);
  const auto ended =
      co_await forkline::when_any(forkline::try_all(forward(near, far), forward(far, near)),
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
