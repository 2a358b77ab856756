#include <doctest/doctest.h>

#include <forkline/io/serve.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/io/unix_socket.hpp>
#include <forkline/metrics.hpp>
#include <forkline/when_any.hpp>

#include "tests/io/support.hpp"
#include "tests/support/runtime.hpp"
#include "tests/support/throws.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <map>
#include <mutex>
#include <new>
#include <stdexcept>
#include <string>
#include <vector>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

/// A tcp_listener that counts calls of accept(), and can fail them for lack of memory.
struct watched_listener {
  auto accept() {
    if (calls->fetch_add(1) < failures) throw std::bad_alloc();
    return inner.accept();
  }
  [[nodiscard]] int native_handle() const { return inner.native_handle(); }
  void close() { inner.close(); }

  tcp_listener inner;
  std::atomic<int>* calls;
  int failures;
};
static_assert(stream_listener<tcp_listener> && !stream_listener<tcp_stream>);
static_assert(detail::accepts_in_parallel<tcp_listener> &&
              detail::accepts_in_parallel<unix_listener> &&
              !detail::accepts_in_parallel<watched_listener>);

/// A server whose connections send each byte back, and then do what that byte says.
class echo_service {
public:
  explicit echo_service(std::size_t workers)
      : runtime_({.workers = workers, .on_error = errors.handler()}) {}

  void start(serve_options options = {}, int failures = 0) {
    const auto handler = [this](tcp_stream stream, event& stopping) {
      return talk(std::move(stream), stopping);
    };
    running = runtime_.spawn(serve(watched_listener{std::move(listener), &accept_calls, failures},
                                   handler, stop.wait(), options));
  }

  /// With the plain listener, which several tasks may accept from.
  void start_plain(serve_options options = {}) {
    const auto handler = [this](tcp_stream stream, event& stopping) {
      return talk(std::move(stream), stopping);
    };
    running = runtime_.spawn(serve(std::move(listener), handler, stop.wait(), options));
  }

  /// Puts that many clients in the backlog, each of which has sent `order`.
  std::vector<tcp_stream> queue_clients(std::size_t count, char order) {
    std::vector<tcp_stream> clients(count);
    for (tcp_stream& client : clients) tell(client = connect(), order);
    return clients;
  }

  [[nodiscard]] std::uint64_t tasks_spawned() const { return runtime_.metrics().tasks_spawned; }
  [[nodiscard]] std::uint64_t tasks_alive() const { return runtime_.metrics().tasks_alive; }

  template <class Work>
  auto now(Work&& work) {
    return runtime_.block_on(std::forward<Work>(work));
  }

  tcp_stream connect() { return now(tcp_stream::connect(where)).value(); }
  void tell(tcp_stream& client, char order) { now(client.write({&order, 1})).value(); }

  /// One byte, or 0 at the end.
  char hear(tcp_stream& client) {
    char byte = 0;
    now(client.read({&byte, 1})).value();
    return byte;
  }

  tcp_stream connect_and(char order) {
    tcp_stream client = connect();
    tell(client, order);
    REQUIRE(hear(client) == order);
    return client;
  }

  serve_summary finish() {
    stop.set();
    return now(running).value();
  }

  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
  const address where = listener.local_address();
  error_log errors;
  event stop;
  std::atomic<int> accept_calls = 0;
  std::atomic<int> live = 0;
  std::atomic<int> most_live = 0;
  std::map<const void*, int> connections_in_scope;  // Guarded by `mutex` while the server runs.
  std::mutex mutex;
  future<result<serve_summary>> running;

private:
  struct presence {
    explicit presence(echo_service& at) : service(at) {
      {
        const std::lock_guard guard(service.mutex);
        ++service.connections_in_scope[detail::this_worker().current->nearest_scope->task->parent];
      }
      const int count = ++service.live;
      int most = service.most_live;
      while (most < count && !service.most_live.compare_exchange_weak(most, count)) continue;
    }
    ~presence() { --service.live; }
    echo_service& service;
  };

  task<result<>> talk(tcp_stream stream, event& stopping) {
    const presence here(*this);
    std::array<char, 1> order{};
    for (;;) {
      const auto count = co_await stream.read(order);
      if (count.value_or(0) == 0) co_return result<>();
      const auto sent = co_await stream.write_all(order);
      if (!sent || order[0] == 'q') co_return sent;
      if (order[0] == 't') throw std::runtime_error("thrown");
      if (order[0] == 'f') co_return errc::too_large;
      if (order[0] == 's') {
        co_await stopping.wait();
        co_return co_await stream.write_all("!");
      }
    }
  }

  runtime runtime_;
};

template <class F>
void with_each_service(F body) {
  for (const std::size_t workers : worker_counts) {
    CAPTURE(workers);
    echo_service service(workers);
    body(service);
  }
}

task<> greet(tcp_stream stream) { (co_await stream.write_all("h")).value(); }

}  // namespace

TEST_CASE("a connection's exception or failed result is reported, and stops no other") {
  with_each_service([](echo_service& service) {
    service.start();
    tcp_stream bystander = service.connect_and('.');
    for (const char order : {'t', 'f'}) {
      tcp_stream failing = service.connect_and(order);
      CHECK(service.hear(failing) == 0);
    }
    service.connect_and('q');
    service.tell(bystander, 'q');
    CHECK(service.hear(bystander) == 'q');

    CHECK(service.finish().accepted == 4);
    block_until([&] { return service.errors.messages().size() >= 2; });
    const auto messages = service.errors.messages();
    CHECK(messages.size() == 2);
    CHECK(std::ranges::count(messages, "thrown") == 1);
  });
}

TEST_CASE("clients past the limit wait in the backlog") {
  with_each_service([](echo_service& service) {
    service.start({.max_connections = 3});
    std::vector<tcp_stream> clients(20);
    for (tcp_stream& client : clients) client = service.connect();
    block_until([&] { return service.live >= 3; });
    CHECK(service.accept_calls == 3);
    for (tcp_stream& client : clients) {
      service.tell(client, 'q');
      CHECK(service.hear(client) == 'q');
    }
    CHECK(service.finish().accepted == 20);
    CHECK(service.most_live == 3);
  });
}

TEST_CASE("a stop tells each connection, refuses new ones and waits for the last") {
  with_each_service([](echo_service& service) {
    service.start({.max_connections = unbounded, .drain_limit = forever});
    tcp_stream idle = service.connect_and('s');
    tcp_stream busy = service.connect_and('.');
    service.stop.set();
    CHECK(service.hear(idle) == '!');

    // Only a port that nothing listens on can be bound.
    block_until([&] { return tcp_listener::bind(service.where).has_value(); });
    CHECK_FALSE(service.running.is_done());
    service.tell(busy, 'q');
    CHECK(service.hear(busy) == 'q');
    CHECK(service.finish().cut_off == 0);
  });
}

TEST_CASE("a stop serves the backlog, within the limit") {
  with_each_service([](echo_service& service) {
    std::vector<tcp_stream> clients(10);
    for (tcp_stream& client : clients) service.tell(client = service.connect(), 's');
    service.stop.set();
    service.start({.max_connections = 2, .drain_limit = forever});
    for (tcp_stream& client : clients) {
      CHECK(service.hear(client) == 's');
      CHECK(service.hear(client) == '!');
    }
    CHECK(service.finish().accepted == 10);
    CHECK(service.most_live <= 2);
  });
}

TEST_CASE("the drain limit cancels and counts what is left, even with clients waiting") {
  with_each_service([](echo_service& service) {
    service.start({.max_connections = 2, .drain_limit = 20ms});
    tcp_stream first = service.connect_and('.');
    const tcp_stream second = service.connect_and('.');
    const tcp_stream waiting = service.connect();
    const time_point start = now();
    CHECK(service.finish().cut_off == 2);
    CHECK(now() - start >= 20ms);
    CHECK(service.live == 0);
    CHECK(service.hear(first) == 0);
    CHECK(service.errors.messages().empty());
  });
}

TEST_CASE("cancelling the server cancels its connections at once") {
  with_each_service([](echo_service& service) {
    service.start({.drain_limit = forever});
    tcp_stream client = service.connect_and('.');
    service.running.cancel();
    CHECK_THROWS_AS(static_cast<void>(service.now(service.running)), future_cancelled);
    CHECK(service.live == 0);
    CHECK(service.hear(client) == 0);
  });
}

TEST_CASE("a listener that stops listening ends the server with its error, after a drain") {
  with_each_service([](echo_service& service) {
    const int fd = service.listener.native_handle();
    service.start({.drain_limit = forever});
    tcp_stream client = service.connect_and('s');
    REQUIRE(::shutdown(fd, SHUT_RD) == 0);
    CHECK(service.hear(client) == '!');
    CHECK(service.now(service.running).error() == std::errc::invalid_argument);
  });
}

TEST_CASE("a lack of memory while accepting is reported once, and passes") {
  echo_service service(2);
  service.start({}, 3);
  service.connect_and('q');
  CHECK(service.finish().accepted == 1);
  CHECK(service.errors.messages() ==
        std::vector{"serve() cannot accept for now: Cannot allocate memory"s});
}

ONE_WORKER_CONTRACT_CASE("a handler may take the connection alone") {
  tcp_listener listener = listen_on_loopback();
  result<tcp_stream> client = co_await tcp_stream::connect(listener.local_address());
  const result<serve_summary> summary = co_await serve(std::move(listener), greet, yield());
  CHECK(summary.value().accepted == 1);
  const std::string heard = co_await read_some(client.value());
  CHECK(heard == "h");
}

TEST_CASE("a closed listener, or a limit of no connections, is refused") {
  echo_service service(1);
  CHECK(service.now(serve(tcp_listener(), greet, service.stop.wait())).error() == errc::closed);
  service.start({.max_connections = 0});
  CHECK_THROWS_AS(static_cast<void>(service.now(service.running)), usage_error);
}

TEST_CASE("connections are spread evenly over one scope for each worker") {
  for (const std::size_t workers : {1U, 4U, 64U}) {
    echo_service service(workers);
    service.start();
    for (int client = 0; client < 128; ++client) service.connect_and('q');
    CHECK(service.finish().accepted == 128);
    CHECK(service.connections_in_scope.size() == workers);
    for (const auto& [scope, count] : service.connections_in_scope) CHECK(count == 128 / workers);
  }
}

TEST_CASE("other tasks help with a backlog if there are other workers, and then end") {
  for (const std::size_t workers : {1U, 2U, 64U}) {
    CAPTURE(workers);
    constexpr int count = 100;
    echo_service service(workers);
    const std::vector<tcp_stream> clients = service.queue_clients(count, 's');
    const std::uint64_t before = service.tasks_spawned();
    service.start_plain({.drain_limit = forever});
    block_until([&] { return service.live == count && service.tasks_alive() == count + 1; });
    const std::uint64_t helpers = service.tasks_spawned() - before - count - 1;
    CHECK((helpers != 0) == (workers != 1));
    CHECK(helpers <= 16);
    const serve_summary summary = service.finish();
    CHECK(summary.accepted == count);
    CHECK(summary.cut_off == 0);
  }
}

TEST_CASE("the limit and the summary are exact when several tasks accept") {
  with_each_service([](echo_service& service) {
    std::vector<tcp_stream> clients = service.queue_clients(120, '.');
    service.start_plain({.max_connections = 50, .drain_limit = 20ms});
    block_until([&] { return service.live == 50; });
    for (std::size_t index = 0; index < 40; ++index) clients[index].close();
    block_until([&] {
      const std::lock_guard guard(service.mutex);
      int started = 0;
      for (const auto& [scope, count] : service.connections_in_scope) started += count;
      return started == 90 && service.live == 50;
    });
    const serve_summary summary = service.finish();
    CHECK(summary.accepted == 90);
    CHECK(summary.cut_off == 50);
    CHECK(service.most_live == 50);
    CHECK(service.errors.messages().empty());
  });
}

TEST_CASE("a stop or a cancellation during a burst leaves no connection behind") {
  for (const bool is_cancelled : {false, true}) {
    with_each_service([&](echo_service& service) {
      const std::vector<tcp_stream> clients = service.queue_clients(100, 's');
      service.start_plain({.drain_limit = forever});
      while (service.live < 20) std::this_thread::yield();
      if (is_cancelled) {
        service.running.cancel();
        CHECK_THROWS_AS(static_cast<void>(service.now(service.running)), future_cancelled);
      } else {
        CHECK(service.finish().accepted == 100);
      }
      CHECK(service.live == 0);
    });
  }
}

TEST_CASE("an exception from the stop cancels the connections of every scope") {
  echo_service service(8);
  const std::vector<tcp_stream> clients = service.queue_clients(16, '.');
  std::atomic<int> started = 0;
  const auto handler = [&](tcp_stream) -> task<> {
    ++started;
    co_await sleep_for(forever);
  };
  const auto stop = [&]() -> task<> {
    while (started != 16) co_await sleep_for(1ms);
    throw std::runtime_error("thrown");
  };
  CHECK(service.now(thrown_by(serve(std::move(service.listener), handler, stop()))) == "thrown");
}

CONTRACT_CASE("a server and its connections throw nothing to be cancelled") {
  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
  const tcp_stream client = (co_await tcp_stream::connect(listener.local_address())).value();
  event connected;
  event never;
  const auto handler = [&](tcp_stream) -> task<> {
    connected.set();
    co_await propagate(never.wait());
  };
  const long before = exceptions_thrown();
  const auto ended =
      co_await when_any(serve(std::move(listener), handler, never.wait()), connected.wait());
  CHECK(!std::get<0>(ended).has_value());
  CHECK(exceptions_thrown() == before);
}
