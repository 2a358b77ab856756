// A request is a number of microseconds to compute for, as 8 bytes in little-endian order. The
// reply, in the same form, is the sum of the lengths of the slices that the server ran for it.
#include "bench/bare/computing_client.hpp"

#include <array>
#include <deque>
#include <numeric>

#include "bench/bare/sockets.hpp"

namespace bench {
namespace {

/// A request that takes this long counts as refused. It is the limit of the HTTP example.
constexpr std::chrono::seconds patience(2);
/// Two workers keep up with short requests of 1 ms at this period, and still run the long ones.
constexpr std::chrono::milliseconds probe_period(2);
constexpr number probe_connections = 8;

/// Connections that the server has accepted, and answered once.
class callers {
public:
  callers(number port, number count) : pending_(count) {
    for (number index = 0; index < count; ++index) {
      sockets_.push_back(connect_to(port));
      watch(poller_, sockets_.back(), index);
      request(index, 0);
      receive(index);
    }
  }

  [[nodiscard]] int poller() const { return poller_; }

  void request(number index, number length_us) {
    pending_[index].push_back({length_us, clock::now()});
    checked(send(sockets_[index], &length_us, sizeof length_us, MSG_NOSIGNAL), "send");
  }

  /// Waits for the connection's next reply, and returns its latency.
  clock::duration receive(number index) {
    number reply = 0;
    const ssize_t size = checked(recv(sockets_[index], &reply, sizeof reply, MSG_WAITALL), "recv");
    if (size != sizeof reply) throw std::runtime_error("the server closed a connection");
    auto& queue = pending_[index];
    if (queue.empty() || reply != queue.front().length_us) {
      throw std::runtime_error("the server sent a wrong reply");
    }
    const clock::duration latency = clock::now() - queue.front().sent_at;
    queue.pop_front();
    return latency;
  }

  /// Calls `on_reply(index of the connection, latency)` for the replies that arrive in one wait.
  template <class F>
  void collect(int limit_ms, F on_reply) {
    std::array<epoll_event, 256> events;
    const int count = epoll_wait(poller_, events.data(), events.size(), limit_ms);
    for (int event = 0; event < count; ++event) {
      const number index = events[event].data.u64;
      on_reply(index, receive(index));
    }
  }

private:
  struct sent_request {
    number length_us;
    clock::time_point sent_at;
  };

  int poller_ = checked(epoll_create1(0), "epoll_create1");
  std::vector<int> sockets_;
  std::vector<std::deque<sent_request>> pending_;
};

}  // namespace

/// PORT SERVER_PID CONNECTIONS LENGTH_US DURATION_MS
void run_compute_flood(const arguments& given) {
  const number connections = std::max<number>(given[2], 1);
  callers all(given[0], connections);
  const auto end = clock::now() + std::chrono::milliseconds(given[4]);
  for (number index = 0; index < connections; ++index) all.request(index, given[3]);
  delays latencies;
  number finished = 0;
  while (finished < connections) {
    all.collect(-1, [&](number index, clock::duration latency) {
      latencies.push_back(latency);
      if (clock::now() < end) return all.request(index, given[3]);
      ++finished;
    });
  }
  const std::chrono::duration<double> total = std::reduce(latencies.begin(), latencies.end());
  const auto mean = total / static_cast<double>(latencies.size());
  const auto is_refused = [](clock::duration latency) { return latency >= patience; };
  report_ratio("slowest", std::ranges::max(latencies) / mean);
  report("refused", static_cast<number>(std::ranges::count_if(latencies, is_refused)));
  report("answer", finished);
}

/// PORT SERVER_PID REQUESTS LENGTH_US LONG_REQUESTS LONG_LENGTH_US
void run_compute_probe(const arguments& given) {
  callers brief(given[0], probe_connections);
  callers lengthy(given[0], given[4]);
  for (number index = 0; index < given[4]; ++index) lengthy.request(index, given[5]);
  const number requests = given[2];
  delays latencies;
  auto due = clock::now();
  for (number sent = 0; latencies.size() < requests;) {
    if (sent < requests && clock::now() >= due) {
      brief.request(sent++ % probe_connections, given[3]);
      due += probe_period;
    }
    wait_readable(brief.poller(), sent < requests ? std::optional(due) : std::nullopt);
    brief.collect(0, [&](number, clock::duration latency) { latencies.push_back(latency); });
  }
  for (number index = 0; index < given[4]; ++index) lengthy.receive(index);
  report_delays(std::move(latencies));
}

}  // namespace bench
