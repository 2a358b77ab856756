// One runtime does three things at once: it computes a parallel sum, runs an echo server and its
// clients on loopback, and runs a timer. The sum keeps every worker busy, yet the echoes and the
// timer stay responsive.
#include <forkline/forkline.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <exception>
#include <iostream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace fl = forkline;
using namespace std::chrono_literals;

namespace {

constexpr int client_count = 20;
constexpr std::uint64_t terms = 1'000'000;

using delays = std::vector<std::chrono::nanoseconds>;

/// first + (first + 1) + ... + last, with a fork for every term.
fl::task<std::uint64_t> sum(std::uint64_t first, std::uint64_t last) {
  if (first == last) co_return first;
  const std::uint64_t middle = first + ((last - first) / 2);
  auto [low, high] = co_await fl::when_all(sum(first, middle), sum(middle + 1, last));
  co_return low + high;
}

fl::task<> sum_again_and_again(int& rounds) {
  while (true) {
    const std::uint64_t total = co_await sum(1, terms);
    if (total != terms * (terms + 1) / 2) throw std::logic_error("the sum is wrong");
    ++rounds;
  }
}

fl::task<> echo(fl::tcp_stream peer) {
  std::array<char, 256> buffer;
  while (true) {
    const auto size = co_await peer.read(buffer);
    if (!size || *size == 0) co_return;
    const auto sent = co_await peer.write_all({buffer.data(), *size});
    if (!sent) co_return;
  }
}

fl::task<> serve(fl::tcp_listener& listener, fl::scope& tasks) {
  while (true) {
    auto peer = co_await listener.accept();
    tasks.spawn(echo(std::move(peer).value()));
  }
}

fl::task<> client(fl::address server, delays& round_trips) {
  auto connection = co_await fl::tcp_stream::connect(server);
  fl::buffered_reader lines(connection.value());
  while (true) {
    co_await fl::sleep_for(10ms);
    const fl::time_point start = fl::now();
    const auto sent = co_await connection->write_all("hello\n");
    sent.value();
    const auto line = co_await lines.read_line();
    if (line.value() != "hello") throw std::logic_error("the echo is wrong");
    round_trips.push_back(fl::now() - start);
  }
}

fl::task<> keep_time(delays& lateness) {
  while (true) {
    const fl::time_point due = fl::now() + 5ms;
    co_await fl::sleep_until(due);
    lateness.push_back(fl::now() - due);
  }
}

std::string describe(delays all) {
  if (all.empty()) return "none measured";
  std::ranges::sort(all);
  return "median " + std::to_string(all[all.size() / 2] / 1us) + " us, worst " +
         std::to_string(all.back() / 1us) + " us";
}

fl::task<> demo() {
  auto listener = fl::tcp_listener::bind("127.0.0.1:0").value();
  int rounds = 0;
  delays lateness;
  std::vector<delays> by_client(client_count);

  co_await fl::with_scope([&](fl::scope& tasks) -> fl::task<> {
    tasks.spawn(sum_again_and_again(rounds));
    tasks.spawn(serve(listener, tasks));
    for (delays& each : by_client) tasks.spawn(client(listener.local_address(), each));
    tasks.spawn(keep_time(lateness));
    co_await fl::sleep_for(1s);
    tasks.cancel();
  });

  delays round_trips;
  for (const delays& each : by_client)
    round_trips.insert(round_trips.end(), each.begin(), each.end());
  std::cout << "  sum:    1 + ... + " << terms << ", a fork for every term, " << rounds
            << " times\n"
            << "  echo:   " << round_trips.size() << " round trips from " << client_count
            << " clients: " << describe(round_trips) << '\n'
            << "  timers: " << lateness.size() << " sleeps, late by: " << describe(lateness) << '\n'
            << "Then one cancel() stopped it all.\n";
}

}  // namespace

int main() try {
  fl::runtime runtime;
  std::cout << "One second on " << runtime.worker_count() << " workers, with "
            << (runtime.backend() == fl::io_backend::io_uring ? "io_uring" : "epoll") << ":\n";
  runtime.block_on(demo());
} catch (const std::exception& error) {
  std::cerr << "demo: " << error.what() << '\n';
  return 1;
}
