#include <forkline/resource_pool.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <memory>
#include <stdexcept>
#include <thread>
#include <utility>
#include <vector>

#include "tests/service/limits_support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

enum class behaviour : std::uint8_t { works, fails, throws, hangs };

/// Makes and checks connections, and counts them.
struct server {
  struct connection {
    explicit connection(server& peer) : owner(peer), id(++peer.made) {
      if (++owner.open > owner.most_allowed) owner.had_too_many = true;
    }
    connection(connection&&) = delete;
    ~connection() { --owner.open; }

    server& owner;
    int id;
    int uses = 0;  // Not atomic, so that ThreadSanitizer sees two users at once.
  };
  using handle = std::unique_ptr<connection>;

  task<result<>> act(behaviour how) const {
    const duration span = how == behaviour::hangs ? duration(forever) : delay;
    co_await sleep_for(span);
    if (how == behaviour::throws) throw std::runtime_error("broken");
    if (how == behaviour::fails) co_return std::errc::connection_refused;
    co_return {};
  }

  task<result<handle>> connect() {
    co_await propagate(act(on_connect));
    co_return std::make_unique<connection>(*this);
  }

  resource_pool<handle> pool(resource_pool_options options) {
    most_allowed = static_cast<int>(options.max_size);
    return {std::move(options), [this] { return connect(); },
            [this](handle&) {
              ++checks;
              return act(on_check);
            }};
  }

  behaviour on_connect = behaviour::works;
  behaviour on_check = behaviour::works;
  duration delay = {};
  int most_allowed = 0;
  std::atomic<int> made = 0;
  std::atomic<int> open = 0;
  std::atomic<int> checks = 0;
  std::atomic<bool> had_too_many = false;
};

using connections = resource_pool<server::handle>;

task<connections::lease> lease_from(connections& pool) {
  co_return (co_await pool.acquire()).value();
}

/// Holds a connection for `span`, and yields its number.
task<int> use(connections& pool, duration span = {}) {
  const connections::lease held = co_await lease_from(pool);
  ++(*held)->uses;
  co_await sleep_for(span);
  co_return (*held)->id;
}

void check_at_rest(const connections& pool, const server& peer) {
  const resource_pool_metrics seen = pool.metrics();
  CHECK(seen.in_use + seen.waiting == 0);
  CHECK(seen.idle == peer.open);
  CHECK(seen.created == seen.idle + seen.check_failures + seen.discarded + seen.expired);
  CHECK_FALSE(peer.had_too_many);
}

}  // namespace

TEST_CASE("a pool makes resources only as needed, and serves waiters in order") {
  with_seeds(10, []() -> task<> {
    server peer;
    connections pool = peer.pool({.name = "db", .max_size = 2});
    co_await use(pool);
    co_await use(pool);
    CHECK(peer.made == 1);

    std::vector<future<int>> users;
    for (int each = 0; each < 5; ++each) {
      users.push_back(spawn(use(pool, 1s)));
      co_await settle();
    }
    CHECK(pool.metrics().waiting == 3);
    for (std::size_t index = 0; index < users.size(); ++index) {
      const int id = co_await users[index];
      CHECK(id == 1 + (index % 2));
      if (index + 1 < users.size()) CHECK_FALSE(users[index + 1].is_done());
    }
    CHECK(pool.metrics().name == "db");
    CHECK(pool.metrics().acquired == 7);
    check_at_rest(pool, peer);
  });
}

TEST_CASE("a factory that fails, throws or is cancelled leaves its place to the next request") {
  for (const behaviour how : {behaviour::fails, behaviour::throws, behaviour::hangs}) {
    with_seeds(5, [how]() -> task<> {
      server peer{.on_connect = how, .delay = 1s};
      connections pool = peer.pool({.max_size = 1});
      future<result<connections::lease>> first = spawn(timeout(2s, pool.acquire()));
      co_await settle();
      peer.on_connect = behaviour::works;
      co_await use(pool);
      if (how == behaviour::throws) {
        const std::string thrown = co_await thrown_by(std::move(first));
        CHECK(thrown == "broken");
      } else {
        const result<connections::lease> failed = co_await first;
        CHECK(failed.error() ==
              (how == behaviour::fails ? std::errc::connection_refused : std::errc::timed_out));
      }
      CHECK(pool.metrics().create_failures == 1);
      check_at_rest(pool, peer);
    });
  }
}

TEST_CASE("resources whose checks fail, throw or hang are replaced") {
  for (const behaviour how : {behaviour::fails, behaviour::throws, behaviour::hangs}) {
    error_log errors;
    runtime({.workers = 1, .on_error = errors.handler()}).block_on([how]() -> task<> {
      server peer{.on_check = how};
      const duration patience = how == behaviour::hangs ? duration(1ms) : duration(forever);
      connections pool = peer.pool({.max_size = 2, .check_timeout = patience});
      co_await when_all(lease_from(pool), lease_from(pool));
      const int id = co_await use(pool);
      CHECK(id == 3);
      CHECK(pool.metrics().check_failures == 2);
      check_at_rest(pool, peer);
    });
    CHECK(errors.messages() ==
          std::vector<std::string>(how == behaviour::throws ? 2 : 0, "broken"));
  }
}

TEST_CASE("a resource that was used a moment ago is not checked") {
  simulate(1, []() -> task<> {
    server peer;
    connections pool = peer.pool({.check_after = 1s});
    co_await use(pool, 1min);
    co_await use(pool);
    CHECK(peer.checks == 0);
    co_await sleep_for(1s);
    co_await use(pool);
    CHECK(peer.checks == 1);
  });
}

TEST_CASE("a discarded lease makes room for a new resource") {
  with_seeds(5, []() -> task<> {
    server peer;
    connections pool = peer.pool({.max_size = 1, .discard_if_cancelled = true});
    connections::lease held = co_await lease_from(pool);
    future<int> next = spawn(use(pool));
    co_await settle();
    held.discard();
    CHECK_FALSE(held);
    CHECK_THROWS_AS(*held, usage_error);
    const int id = co_await next;
    CHECK(id == 2);

    const auto use_quietly = [&]() -> task<result<>> {
      const connections::lease own = co_await propagate(pool.acquire());
      co_await propagate(sleep_for(forever));
      co_return {};
    };
    static_cast<void>(co_await timeout(1s, use(pool, forever)));
    static_cast<void>(co_await timeout(1s, use_quietly()));
    CHECK(pool.metrics().discarded == 3);
    check_at_rest(pool, peer);
  });
}

TEST_CASE("a pool loses no place and no idle resource to a cancellation at any await") {
  // The request meets a new resource or a returned one at 1 s, and has made or checked it at 2 s.
  for (const bool is_discarded : {false, true}) {
    for (const duration delay : {0s, 1s, 2s, 3s}) {
      with_seeds(25, [=]() -> task<> {
        server peer{.delay = 1s};
        connections pool = peer.pool({.max_size = 1});
        connections::lease held = co_await lease_from(pool);
        future<int> request = spawn(use(pool, 1s));
        const auto end_lease = [&]() -> task<> {
          co_await sleep_for(1s);
          is_discarded ? held.discard() : held.release();
        };
        const auto cancel = [&]() -> task<> {
          co_await sleep_for(delay);
          request.cancel();
        };
        co_await when_all(end_lease(), cancel(), until_done(request));
        check_at_rest(pool, peer);
        if (!is_discarded && peer.checks == 0) CHECK(peer.open == 1);
        co_await use(pool);
      });
    }
  }
}

TEST_CASE("a pool refuses at once when its queue is full or the wait would be too long") {
  simulate(1, []() -> task<> {
    server peer;
    connections pool = peer.pool({.max_size = 1, .max_waiting = 2});
    co_await use(pool, 1s);
    spawn(use(pool, 1s));
    spawn(use(pool, 1s));
    co_await settle();
    const time_point start = now();
    const result<connections::lease> hurried = co_await timeout(1900ms, pool.acquire());
    CHECK(hurried.error() == errc::timed_out);
    CHECK(now() == start);

    future<result<connections::lease>> patient = spawn(timeout(2100ms, pool.acquire()));
    co_await settle();
    const result<connections::lease> extra = co_await pool.acquire();
    CHECK(extra.error() == errc::full);
    const result<connections::lease> served = co_await patient;
    CHECK(served);
    CHECK(pool.metrics().refused == 2);
  });
}

TEST_CASE("a long first lease does not make a pool refuse the short ones after it") {
  simulate(1, []() -> task<> {
    server peer;
    connections pool = peer.pool({.max_size = 1});
    co_await use(pool, 1min);
    co_await use(pool, 1ms);
    const auto both = co_await timeout(1s, when_all(use(pool, 1ms), use(pool, 1ms)));
    CHECK(both);
    CHECK(pool.metrics().refused == 0);
  });
}

TEST_CASE("idle resources expire with no further call, the least used first") {
  with_seeds(5, []() -> task<> {
    server peer;
    connections pool = peer.pool({.idle_timeout = 10s});
    for (int round = 0; round < 2; ++round) {
      co_await when_all(use(pool, 1min), use(pool, 1min), use(pool, 1min));
      for (int second = 0; second < 9; ++second) co_await use(pool, 1s);
      CHECK(peer.open == 3);
      co_await sleep_for(1001ms);
      CHECK(peer.open == 1);
      co_await sleep_for(9s);
      CHECK(peer.open == 0);
    }
    CHECK(pool.metrics().expired == 6);
  });
}

TEST_CASE("an old resource is destroyed once it is not leased") {
  with_seeds(5, []() -> task<> {
    server peer;
    connections pool = peer.pool({.max_lifetime = 10s});
    co_await use(pool, 11s);
    CHECK(peer.open == 0);
    co_await use(pool, 9s);
    CHECK(peer.open == 1);
    co_await sleep_for(1001ms);
    CHECK(peer.open == 0);
    check_at_rest(pool, peer);
  });
}

TEST_CASE("a pool keeps no runtime from shutting down, and goes on in another") {
  server peer;
  connections pool = peer.pool({.idle_timeout = 2 * forever});
  for (int each = 0; each < 2; ++each) {
    runtime workers({.workers = 2});
    CHECK(workers.block_on(use(pool)) == 1);
    block_until([&] { return workers.dump_tasks().find("to expire") != std::string::npos; });
    workers.shutdown();
    CHECK(workers.await_termination(forever));
  }
}

TEST_CASE("a pool hides no deadlock from a simulation") {
  server peer;
  connections pool = peer.pool({.max_size = 1});
  const auto lease_twice = [&]() -> task<> {
    const connections::lease held = co_await lease_from(pool);
    co_await use(pool);
  };
  CHECK_THROWS_WITH_AS(simulate(1, lease_twice), doctest::Contains("a resource pool"), deadlock);
}

TEST_CASE("closing a pool refuses its waiters, and a lease may outlive it on another thread") {
  server peer;
  connections::lease held;
  with_seeds(1, [&]() -> task<> {
    connections pool = peer.pool({.max_size = 1});
    held = co_await lease_from(pool);
    future<result<connections::lease>> waiting = spawn(pool.acquire());
    co_await settle();
    pool.close();
    const result<connections::lease> woken = co_await waiting;
    const result<connections::lease> later = co_await pool.acquire();
    CHECK(woken.error() == errc::closed);
    CHECK(later.error() == errc::closed);

    connections other = peer.pool({});
    co_await use(other);
  });
  CHECK(peer.open == 1);
  std::thread([&] { held.release(); }).join();
  CHECK(peer.open == 0);
}

TEST_CASE("a pool passes on its factory's own error type") {
  struct refusal {
    refusal(std::error_code cause, int number = 0) : code(cause), status(number) {}
    std::error_code code;
    int status;
  };
  resource_pool pool({}, []() -> result<int, refusal> { return refusal({}, 401); });
  CHECK(simulate(1, pool.acquire()).error().status == 401);
  pool.close();
  CHECK(simulate(1, pool.acquire()).error().code == errc::closed);
}

TEST_CASE("many workers share a pool whose resources keep expiring") {
  on_each_size([]() -> task<> {
    server peer;
    connections pool = peer.pool({.max_size = 3, .idle_timeout = 20us, .max_lifetime = 2ms});
    const auto client = [&]() -> task<> {
      for (std::size_t turn = 0; turn < scaled(600); ++turn) {
        future<int> request = spawn(use(pool));
        co_await sleep_for(turn % 5 * 30us);
        if (turn % 2 == 0) request.cancel();
        co_await until_done(request);
      }
    };
    co_await when_all(client(), client(), client(), client(), client(), client());
    while (pool.metrics().idle + pool.metrics().in_use != 0) co_await sleep_for(100us);
    check_at_rest(pool, peer);
  });
}

TEST_CASE("a pool names the option that is wrong") {
  server peer;
  CHECK(blames("max_size", [&] { peer.pool({.max_size = 0}); }));
  CHECK(blames("idle_timeout", [&] { peer.pool({.idle_timeout = 0s}); }));
  CHECK(blames("max_lifetime", [&] { peer.pool({.max_lifetime = 0s}); }));
  CHECK(blames("check_after", [&] { peer.pool({.check_after = -1s}); }));
  CHECK(blames("check_timeout", [&] { peer.pool({.check_timeout = 0s}); }));
}
