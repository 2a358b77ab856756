// The processor time of one test of three servers, in a simulation and over real loopback.
#include <forkline/io/buffered_reader.hpp>
#include <forkline/io/copy.hpp>
#include <forkline/io/serve.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/simulate.hpp>
#include <forkline/when_all.hpp>

#include <ctime>

#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using namespace forkline;

constexpr number servers = 3;

task<> serve_echo(tcp_listener listener, event& is_over) {
  const auto echo = [](tcp_stream peer) -> task<> { static_cast<void>(co_await copy(peer, peer)); };
  const auto served = co_await serve(std::move(listener), echo, is_over.wait());
  static_cast<void>(served.value());
}

/// Yields how many replies were right.
task<number> ask(address server, number requests, number bytes) {
  auto connected = co_await tcp_stream::connect(server);
  tcp_stream& peer = connected.value();
  buffered_reader replies(peer);
  const std::string request(bytes, 'x');
  std::string reply(bytes, ' ');
  number right = 0;
  for (number turn = 0; turn < requests; ++turn) {
    const result<> sent = co_await peer.write_all(request);
    const result<> received = co_await replies.read_exact(reply);
    right += sent && received && reply == request ? 1 : 0;
  }
  co_return right;
}

task<number> one_test(const arguments& given) {
  event is_over;
  std::vector<simulated::host> hosts;
  std::vector<address> addresses;
  std::vector<future<void>> serving;
  for (number each = 0; each < servers; ++each) {
    if (simulation_seed()) {
      const auto& host = hosts.emplace_back(simulated::host_options{std::to_string(each) + "h"});
      addresses.push_back(host.address(80));
      serving.push_back(host.spawn(
          [&is_over] { return serve_echo(tcp_listener::bind("0.0.0.0:80").value(), is_over); }));
    } else {
      tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
      addresses.push_back(listener.local_address());
      serving.push_back(spawn(serve_echo(std::move(listener), is_over)));
    }
  }
  const number connections = given[2];
  std::vector<task<number>> clients;
  for (number each = 0; each < connections; ++each) {
    const number requests = (given[1] + each) / connections;
    clients.push_back(ask(addresses[each % servers], requests, given[3]));
  }
  const std::vector<number> counts = co_await when_all(std::move(clients));
  is_over.set();
  co_await when_all(std::move(serving));
  number right = 0;
  for (const number count : counts) right += count;
  co_return right;
}

void measure_tests(const arguments& given, const auto& run_one) {
  const std::clock_t start = std::clock();
  number right = 0;
  for (number test = 0; test < given[0]; ++test) right += run_one(test);
  report("cpu", static_cast<number>(std::clock() - start) * (1'000'000'000 / CLOCKS_PER_SEC));
  report("answer", right);
}

}  // namespace

void run_tests_simulated(const arguments& given) {
  measure_tests(given, [&](number seed) { return simulate(seed, one_test(given)); });
}

void run_tests_real(const arguments& given) {
  runtime workers = new_runtime(given);
  measure_tests(given, [&](number) { return workers.block_on(one_test(given)); });
}

}  // namespace bench
