// The client for all the echo servers. It has one thread, and checks each byte that comes back.
//
//   client WORKLOAD 1 PORT SERVER_PID CONNECTIONS REQUESTS
#include <forkline/config.hpp>

#include <array>
#include <deque>
#include <filesystem>
#include <thread>

#include "bench/bare/computing_client.hpp"
#include "bench/bare/sockets.hpp"
#include "bench/bare/transfer_clients.hpp"
#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

using namespace bench;

namespace {

class connection {
public:
  connection(number port, number seed) : socket_(connect_to(port)), seed_(seed) {}

  [[nodiscard]] int socket() const { return socket_; }

  void request() {
    std::array<char, message_bytes> message;
    for (char& byte : message) byte = byte_at(sent_++);
    checked(send(socket_, message.data(), message.size(), MSG_NOSIGNAL), "send");
  }

  /// Reads once, and returns how many replies that completed.
  number receive() {
    std::array<char, 4096> buffer;
    const ssize_t size = checked(recv(socket_, buffer.data(), buffer.size(), 0), "recv");
    if (size == 0) throw std::runtime_error("the server closed a connection");
    const number before = received_ / message_bytes;
    for (ssize_t index = 0; index < size; ++index, ++received_) {
      if (received_ == sent_ || buffer[index] != byte_at(received_)) {
        throw std::runtime_error("the server sent a wrong byte");
      }
    }
    return (received_ / message_bytes) - before;
  }

private:
  /// The payload differs between neighbouring messages and connections, and is never
  /// `stall_request`.
  [[nodiscard]] char byte_at(number offset) const {
    return static_cast<char>(0x80 | (seed_ + offset + (offset / message_bytes)));
  }

  int socket_;
  number seed_;
  number sent_ = 0;
  number received_ = 0;
};

/// Connections that the server has accepted, and answered once.
struct crowd {
  explicit crowd(const arguments& given) {
    for (number index = 0; index < std::max<number>(given[2], 1); ++index) {
      connection& added = connections.emplace_back(given[0], index);
      watch(poller, added.socket(), index);
      added.request();
      while (added.receive() == 0) {
      }
    }
  }

  /// Calls `on_reply(index of the connection)` for each reply that arrives in one wait.
  template <class F>
  void collect(int limit_ms, F on_reply) {
    std::array<epoll_event, 256> events;
    const int count = epoll_wait(poller, events.data(), events.size(), limit_ms);
    for (int event = 0; event < count; ++event) {
      const number index = events[event].data.u64;
      for (number replies = connections[index].receive(); replies > 0; --replies) on_reply(index);
    }
  }

  int poller = checked(epoll_create1(0), "epoll_create1");
  std::vector<connection> connections;
};

/// Each connection sends its next request when it has the reply to the previous one.
void run_flood(const arguments& given) {
  crowd all(given);
  const number requests = given[3];
  number sent = 0;
  number answered = 0;
  const auto send_next = [&](number index) {
    if (sent == requests) return;
    ++sent;
    all.connections[index].request();
  };
  const clock::duration cpu_before = cpu_time_of(given[1]);
  const stopwatch watch;
  for (number index = 0; index < all.connections.size(); ++index) send_next(index);
  while (answered < requests) {
    all.collect(-1, [&](number index) {
      ++answered;
      send_next(index);
    });
  }
  watch.finish(answered);
  report("cpu", cpu_time_of(given[1]) - cpu_before);
}

/// Sends a request each tick, rotating over the connections, even if earlier ones are unanswered.
template <class F>
void probe(const arguments& given, F before_request) {
  crowd all(given);
  std::vector<std::deque<clock::time_point>> sent_at(all.connections.size());
  const number requests = given[3];
  delays latencies;
  auto due = clock::now();
  for (number sent = 0; latencies.size() < requests;) {
    if (sent < requests && clock::now() >= due) {
      before_request(sent);
      const number index = sent++ % all.connections.size();
      sent_at[index].push_back(clock::now());
      all.connections[index].request();
      due += tick;
    }
    wait_readable(all.poller, sent < requests ? std::optional(due) : std::nullopt);
    all.collect(0, [&](number index) {
      record_delay(latencies, sent_at[index].front());
      sent_at[index].pop_front();
    });
  }
  report_delays(std::move(latencies));
}

void run_probe(const arguments& given) {
  probe(given, [](number) {});
}

void run_probe_stalled(const arguments& given) {
  const connection blocker(given[0], 0);
  const number stalled_request = given[3] / 10;
  clock::time_point stalled_at;
  // The server answers `blocker` only after the stall, so an early reply means it did not stall.
  const auto check_stall = [&](int flags) {
    char reply = 0;
    if (recv(blocker.socket(), &reply, 1, MSG_PEEK | flags) == 1 &&
        clock::now() - stalled_at < stall) {
      throw std::runtime_error("the server did not stall");
    }
  };
  probe(given, [&](number sent) {
    if (sent != stalled_request) return check_stall(MSG_DONTWAIT);
    stalled_at = clock::now();
    checked(send(blocker.socket(), &stall_request, 1, MSG_NOSIGNAL), "send");
  });
  check_stall(0);
}

/// How often the threads of a process have gone to sleep, and so how often they have been woken.
number wakeups_of(number process) {
  number total = 0;
  const std::string threads = "/proc/" + std::to_string(process) + "/task";
  for (const auto& thread : std::filesystem::directory_iterator(threads)) {
    std::ifstream status(thread.path() / "status");
    number count = 0;
    for (std::string word; status >> word;) {
      if (word == "voluntary_ctxt_switches:" && status >> count) total += count;
    }
  }
  return total;
}

/// Sends a request, waits for the reply, and sleeps for a period. The fifth number is the period,
/// in microseconds.
void run_paced(const arguments& given) {
  crowd all(given);
  const std::chrono::microseconds period(given[4]);
  std::this_thread::sleep_for(std::chrono::milliseconds(20));  // The server's start-up ends.
  const number wakeups_before = wakeups_of(given[1]);
  const clock::duration cpu_before = cpu_time_of(given[1]);
  number answered = 0;
  for (number sent = 0; sent < given[3]; ++sent) {
    connection& next = all.connections[sent % all.connections.size()];
    next.request();
    while (answered == sent) answered += next.receive();
    std::this_thread::sleep_for(period);
  }
  report("cpu", cpu_time_of(given[1]) - cpu_before);
  report("wakeups", wakeups_of(given[1]) - wakeups_before);
  report("answer", answered);
}

void run_idle(const arguments& given) {
  const std::string server = std::to_string(given[1]);
  const number before = memory_bytes("VmRSS:", server);
  const crowd all(given);
  report("bytes", memory_bytes("VmRSS:", server) - before);
  report("answer", all.connections.size());
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"flood", run_flood},
                         {"probe", run_probe},
                         {"probe-stalled", run_probe_stalled},
                         {"idle", run_idle},
                         {"paced", run_paced},
                         {"short", run_short},
                         {"stream", run_stream},
                         {"datagrams", run_datagrams},
#if FORKLINE_HAS_TLS
                         {"tls-short", run_tls_short},
                         {"tls-stream", run_tls_stream},
#endif
                         {"compute-flood", run_compute_flood},
                         {"compute-probe", run_compute_probe},
                     });
}
