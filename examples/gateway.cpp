// A gateway that looks up prices in a backend that sometimes fails and is sometimes slow.
//
//   for each request:  request id -> timeout -> single flight
//   for each load:     timeout -> concurrency limiter -> retrier -> hedger
//   for each attempt:  rate limiter -> resource pool -> timeout -> backend
//
// The clients run in a simulation, so the output is always the same. The backend and the tally of
// replies rely on its single thread, but the gateway class does not.
#include <forkline/forkline.hpp>

#include <algorithm>
#include <chrono>
#include <iostream>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

namespace fl = forkline;
using namespace std::chrono_literals;

namespace {

enum http_status { ok = 200, not_found = 404, bad_gateway = 502, busy = 503, too_slow = 504 };

struct api_error {
  api_error(http_status code, std::string why) : status(code), text(std::move(why)) {}
  /// Implicit, so that timeouts, the limiters and the pool can report their own errors.
  api_error(std::error_code cause)
      : api_error(cause == fl::errc::timed_out ? too_slow : busy, cause.message()) {}
  std::string message() const { return text; }

  http_status status;
  std::string text;
};
using price = fl::result<int, api_error>;
bool is_transient(const api_error& error) { return error.status != not_found; }

constexpr int products = 100;
int true_price(int product) { return 100 + 7 * product; }

struct backend {
  std::mt19937_64 random;
  int open_connections = 0;
};

class connection {
public:
  explicit connection(backend& server) : server_(&server) { ++server.open_connections; }

  fl::task<price> ask(int product) {
    const auto luck = server_->random() % 100;  // Distributions vary between libraries.
    const auto latency = luck < 5 ? 400ms : 10ms;
    co_await fl::sleep_for(latency);
    if (luck >= 85) co_return api_error(bad_gateway, "connection reset");
    if (product >= products) co_return api_error(not_found, "no such product");
    co_return true_price(product);
  }

private:
  struct hang_up {
    void operator()(backend* server) const { --server->open_connections; }
  };
  std::unique_ptr<backend, hang_up> server_;
};

const fl::task_local<int> request_id;

void log(const std::string& text) {
  const int* id = request_id.get();
  std::cout << (id != nullptr ? "request " + std::to_string(*id) + ": " : "") + text + '\n';
}

class gateway {
public:
  explicit gateway(backend& server)
      : connections_({.name = "backend", .max_size = 8, .discard_if_cancelled = true},
                     [&server] { return connection(server); }) {}

  fl::task<price> get(int product) {
    const price answer = co_await fl::timeout(300ms, loads_.run(product));
    // Overload shows in the metrics. A line for each refusal would only add to it.
    if (!answer && answer.error().status < busy) log(answer.error().message());
    co_return answer;
  }

  void print_metrics() const {
    std::cout << admission_.metrics().refused << " loads shed\n"
              << loads_.metrics().joined << " requests shared a load\n"
              << retries_.metrics().recovered << " loads saved by a retry\n"
              << hedges_.metrics().wins << " hedges won\n"
              << quota_.metrics().admitted << " attempts within the quota\n"
              << connections_.metrics().discarded << " connections discarded\n";
  }

private:
  /// Many requests may share a load, so it has no request id and needs a timeout of its own. The
  /// limiter is here so that a request that only joins a load takes no place in it.
  fl::task<price> load(int product) {
    const auto once = [&] { return attempt(product); };
    const auto hedged = [&] { return hedges_.run(once, is_transient); };
    co_return co_await fl::timeout(250ms, admission_.run(retries_.run(hedged, is_transient)));
  }

  /// Retries and hedges use up the backend's quota too. No connection is held while waiting for it.
  fl::task<price> attempt(int product) {
    co_await fl::propagate(quota_.acquire());
    auto link = co_await fl::propagate(connections_.acquire());
    const price answer = co_await fl::or_end(fl::timeout(100ms, link->ask(product)));
    if (!answer && is_transient(answer.error())) link.discard();  // A reply may still come.
    co_return answer;
  }

  fl::concurrency_limiter admission_{{.name = "backend"}};
  fl::retrier retries_{{.name = "backend", .initial_delay = 10ms}};
  fl::hedger hedges_{{.name = "backend", .delay = 50ms}};
  fl::rate_limiter quota_{{.name = "backend", .rate = 300, .burst = 20}};
  fl::resource_pool<connection> connections_;
  fl::single_flight<int, price> loads_{[this](int product) { return load(product); }};
};

/// Returns whether each request got exactly one reply, most got a price, and no reply was wrong.
fl::task<bool> run_clients(gateway& prices) {
  constexpr int requests = 1000;
  constexpr int burst = 300;
  std::vector<int> replies(requests);
  std::map<http_status, int> statuses;
  int wrong = 0;
  co_await fl::parallel_for(0, requests, [&](int id) -> fl::task<> {
    co_await fl::sleep_for(std::min(id, requests - burst) * 5ms);  // The last ones come at once.
    const int product = id % 2 == 0 ? 0 : id % (products + 1);     // Half want the same product.
    const price answer = co_await request_id.with(id, prices.get(product));
    const http_status status = answer ? ok : answer.error().status;
    if (status == ok && *answer != true_price(product)) ++wrong;
    if (status == not_found && product < products) ++wrong;
    ++replies[id];
    ++statuses[status];
  });
  prices.print_metrics();
  for (const auto& [status, count] : statuses) std::cout << count << " got " << status << '\n';
  const bool is_right = wrong == 0 && std::ranges::count(replies, 1) == requests;
  co_return statuses[ok] > requests / 2 && is_right;
}

}  // namespace

int main() {
  constexpr int seed = 1;
  backend server{.random = std::mt19937_64(seed)};
  const bool is_served = fl::simulate(seed, [&]() -> fl::task<bool> {
    gateway prices(server);
    co_return co_await run_clients(prices);
  });
  std::cout << server.open_connections << " connections left open\n";
  return is_served && server.open_connections == 0 ? 0 : 1;
}
