#include <forkline/rate_limiter.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <limits>
#include <vector>

#include "tests/service/limits_support.hpp"
#include "tests/support/death.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

task<time_point> time_of_turn(rate_limiter& limiter, std::size_t count = 1) {
  (co_await limiter.acquire(count)).value();
  co_return now();
}

}  // namespace

TEST_CASE("a rate limiter allows its burst at once, and then its rate with no drift") {
  rate_limiter limiter({.name = "api", .rate = 3, .burst = 5});
  simulate(1, [&]() -> task<> {
    const time_point start = now();
    for (int turn = 0; turn < 5; ++turn) co_await time_of_turn(limiter);
    CHECK(now() == start);
    for (int turn = 0; turn < 300; ++turn) co_await time_of_turn(limiter);
    CHECK(now() - start == 100s);

    co_await sleep_for(1h);
    const rate_limiter_metrics seen = limiter.metrics();
    CHECK(seen.name == "api");
    CHECK(seen.tokens == 5);
    CHECK(seen.admitted == 305);
    CHECK(seen.wait_time == 100s);
  });
}

TEST_CASE("a rate limiter serves requests in order, and lets none overtake") {
  with_seeds(20, []() -> task<> {
    rate_limiter limiter({.rate = 60, .period = 1min, .burst = 4});
    const time_point start = co_await time_of_turn(limiter, 4);
    future<time_point> large = spawn(time_of_turn(limiter, 4));
    co_await sleep_for(2s);
    CHECK(limiter.try_acquire().error() == errc::full);
    CHECK(limiter.try_acquire(0));
    CHECK(limiter.time_until_ready() == 3s);
    CHECK(limiter.metrics().waiting == 1);
    const time_point small = co_await time_of_turn(limiter);
    CHECK(small == start + 5s);
    const time_point first = co_await large;
    CHECK(first == start + 4s);
  });
}

TEST_CASE(
    "a rate limiter refuses at once what it cannot serve in time, and takes no token for it") {
  simulate(1, []() -> task<> {
    rate_limiter limiter({.rate = 1, .burst = 3, .max_wait = 2s});
    const time_point start = co_await time_of_turn(limiter, 3);
    const result<> late = co_await timeout(900ms, limiter.acquire());
    CHECK(late.error() == errc::timed_out);
    const result<> slow = co_await limiter.acquire(3);
    CHECK(slow.error() == errc::full);
    CHECK(now() == start);
    CHECK(limiter.metrics().refused == 2);

    const result<> in_time = co_await timeout(1001ms, limiter.acquire());
    CHECK(in_time);
    CHECK(now() == start + 1s);
  });
}

TEST_CASE("the requests behind a cancelled one move up") {
  for (const std::size_t victim : {0U, 1U, 2U}) {
    with_seeds(5, [victim]() -> task<> {
      rate_limiter limiter({.rate = 1});
      time_point due = co_await time_of_turn(limiter);
      std::vector<future<time_point>> waiting;
      for (int each = 0; each < 3; ++each) {
        waiting.push_back(spawn(time_of_turn(limiter)));
        co_await settle();
      }
      waiting[victim].cancel();
      co_await wait_all(waiting);
      waiting.erase(waiting.begin() + static_cast<std::ptrdiff_t>(victim));
      for (future<time_point>& each : waiting) {
        const time_point served = co_await each;
        due += 1s;
        CHECK(served == due);
      }
      CHECK(limiter.metrics().cancelled == 1);
      CHECK(limiter.time_until_ready() == 1s);
    });
  }
}

TEST_CASE("a request that is cancelled at any await takes its token only if it succeeds") {
  int successes = 0;
  int cancellations = 0;
  for (const duration delay : {0s, 1s}) {
    with_seeds(100, [&]() -> task<> {
      rate_limiter limiter({.rate = 1});
      const time_point due = now() + delay;
      if (delay > 0s) co_await time_of_turn(limiter);
      future<result<>> request = spawn(limiter.acquire());
      co_await sleep_until(due);
      request.cancel();
      co_await until_done(request);
      ++(request.is_cancelled() ? cancellations : successes);
      CHECK(limiter.metrics().tokens == (request.is_cancelled() ? 1 : 0));
      CHECK(limiter.metrics().waiting == 0);
    });
  }
  CHECK(successes > 0);
  CHECK(cancellations > 0);
}

TEST_CASE("a new rate applies to the requests that are waiting") {
  with_seeds(5, []() -> task<> {
    rate_limiter limiter({.rate = 1, .period = 10s});
    const time_point start = co_await time_of_turn(limiter);
    future<time_point> waiting = spawn(time_of_turn(limiter));
    co_await sleep_for(5s);
    limiter.set_rate(5);
    const time_point served = co_await waiting;
    CHECK(served == start + 6s);
  });
}

TEST_CASE("many workers never exceed a rate limiter's rate, and leave nobody waiting") {
  on_each_size([]() -> task<> {
    const time_point start = now();
    rate_limiter limiter({.rate = 20, .period = 1ms, .burst = 4});
    std::atomic<std::uint64_t> admitted = 0;
    const auto client = [&]() -> task<> {
      for (std::size_t turn = 0; turn < scaled(400); ++turn) {
        future<result<>> request = spawn(limiter.acquire());
        co_await yield();
        if (turn % 2 == 0) request.cancel();
        co_await until_done(request);
        if (!request.is_cancelled()) ++admitted;
      }
    };
    co_await when_all(client(), client(), client(), client(), client(), client());
    CHECK(limiter.metrics().admitted == admitted);
    CHECK(limiter.metrics().waiting == 0);
    CHECK(now() - start >= 50us * (admitted - 5));
  });
}

TEST_CASE("a rate limiter names the option that is wrong") {
  constexpr double infinity = std::numeric_limits<double>::infinity();
  for (const double rate : {0.0, -1.0, infinity, std::numeric_limits<double>::quiet_NaN()}) {
    CHECK(blames("rate", [&] { rate_limiter({.rate = rate}); }));
    CHECK(blames("rate", [&] { rate_limiter({.rate = 1}).set_rate(rate); }));
  }
  CHECK(blames("period", [] { rate_limiter({.rate = 1, .period = 0s}); }));
  CHECK(blames("burst", [] { rate_limiter({.rate = 1, .burst = 0}); }));
  CHECK(blames("max_wait", [] { rate_limiter({.rate = 1, .max_wait = -1s}); }));
  CHECK(blames("burst", [] { static_cast<void>(rate_limiter({.rate = 1}).acquire(2)); }));
}

TEST_CASE("destroying a rate limiter that has a waiter aborts") {
  const child_end end = run_in_child([] {
    simulate(1, []() -> task<> {
      rate_limiter limiter({.rate = 1});
      co_await time_of_turn(limiter);
      spawn(limiter.acquire());
      co_await settle();
    });
  });
  CHECK(end.aborted());
  CHECK(end.said("rate_limiter was destroyed"));
}
