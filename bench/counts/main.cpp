// Workloads that report what the runtime did, instead of how long it took.
#include <forkline/event.hpp>
#include <forkline/io/serve.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/sleep.hpp>
#include <forkline/when_all.hpp>

#include <unistd.h>

#include <array>
#include <numeric>
#include <thread>

#include "bench/bare/sockets.hpp"
#include "bench/common/slice.hpp"
#include "bench/counts/tally.hpp"

using namespace bench;

namespace {

using forkline::task;

/// Long enough for every worker to park.
constexpr std::chrono::milliseconds settle(30);

/// Reports what `work` adds to each count. An uncounted first run pays for the start-up.
template <class F>
void count(const forkline::runtime& runtime, F work) {
  work();
  std::this_thread::sleep_for(settle);
  const tally before = take_tally(runtime);
  const number answer = work();
  for (const auto& [name, total] : take_tally(runtime)) {
    report(name.c_str(), total - before.at(name));
  }
  report("answer", answer);
}

task<number> fib(number n) {
  if (n < 2) co_return n;
  auto [left, right] = co_await forkline::when_all(fib(n - 1), fib(n - 2));
  co_return left + right;
}

task<number> branch(const slice& work, number index) {
  work.run();
  co_await forkline::sleep_for(std::chrono::microseconds(100));
  work.run();
  co_return index;
}

task<number> wide_joins(slice work, number width, number rounds) {
  number sum = 0;
  for (number round = 0; round < rounds; ++round) {
    std::vector<task<number>> branches(width);
    for (number index = 0; index < width; ++index) branches[index] = branch(work, index);
    const std::vector<number> values = co_await forkline::when_all(std::move(branches));
    sum = std::accumulate(values.begin(), values.end(), sum);
  }
  co_return sum;
}

task<> echo(forkline::tcp_stream peer) {
  std::array<char, 64> buffer;
  while (true) {
    const auto size = co_await peer.read(buffer);
    if (!size || *size == 0) co_return;
    const auto sent = co_await peer.write_all({buffer.data(), *size});
    if (!sent) co_return;
  }
}

struct echo_server {
  explicit echo_server(number workers) : runtime({.workers = workers}) {
    auto listener = forkline::tcp_listener::bind("127.0.0.1:0").value();
    port = listener.local_address().port();
    runtime.spawn(forkline::serve(std::move(listener), &echo, never.wait()));
  }

  [[nodiscard]] std::vector<int> connect(number connections) const {
    std::vector<int> sockets(connections);
    for (int& each : sockets) each = connect_to(port);
    return sockets;
  }

  forkline::event never;
  forkline::runtime runtime;
  number port = 0;
};

/// Sends a request on every connection, then reads the replies. Returns how many were right.
number exchange(const std::vector<int>& sockets) {
  for (const int each : sockets) checked(send(each, &each, sizeof each, MSG_NOSIGNAL), "send");
  return std::ranges::count_if(sockets, [](int each) {
    int reply = -1;
    checked(recv(each, &reply, sizeof reply, MSG_WAITALL), "recv");
    return reply == each;
  });
}

/// Waits for the server to close each connection, so that its work for them is counted.
void hang_up(const std::vector<int>& sockets) {
  for (const int each : sockets) checked(shutdown(each, SHUT_WR), "shutdown");
  for (const int each : sockets) {
    char extra = 0;
    if (recv(each, &extra, 1, 0) != 0) throw std::runtime_error("the server did not hang up");
    close(each);
  }
}

void run_fib(const arguments& given) {
  forkline::runtime runtime({.workers = given.threads});
  count(runtime, [&] { return runtime.block_on(fib(given[0])); });
}

void run_wide(const arguments& given) {
  const slice work(leaf_us / 2);
  forkline::runtime runtime({.workers = given.threads});
  count(runtime, [&] { return runtime.block_on(wide_joins(work, given[0], given[1])); });
}

void run_connections(const arguments& given) {
  const echo_server server(given.threads);
  count(server.runtime, [&] {
    number answered = 0;
    for (number round = 0; round < given[1]; ++round) {
      const std::vector<int> sockets = server.connect(given[0]);
      answered += exchange(sockets);
      hang_up(sockets);
    }
    return answered;
  });
}

void run_requests(const arguments& given) {
  const echo_server server(given.threads);
  const std::vector<int> sockets = server.connect(given[0]);
  count(server.runtime, [&] {
    number answered = 0;
    for (number round = 0; round < given[1]; ++round) answered += exchange(sockets);
    return answered;
  });
  hang_up(sockets);
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"fib", run_fib},
                         {"wide", run_wide},
                         {"connections", run_connections},
                         {"requests", run_requests},
                     });
}
