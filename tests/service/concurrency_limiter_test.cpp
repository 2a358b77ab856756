// What a concurrency limiter promises each request. overload_test.cpp tests its policy as a whole.
#include <forkline/concurrency_limiter.hpp>
#include <forkline/timeout.hpp>
#include <forkline/unbounded.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <stdexcept>
#include <vector>

#include "tests/service/limits_support.hpp"
#include "tests/support/death.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

task<> must_not_start() {
  FAIL_CHECK("the work of a refused request started");
  co_return;
}

/// Queues three requests behind one that runs for `span`, and yields the order in which they ran.
task<std::vector<int>> order_after(duration span) {
  concurrency_limiter limiter({.limit = 1});
  std::vector<int> order;
  std::vector<future<result<>>> requests;
  requests.push_back(spawn(limiter.run(sleep_for(span))));
  for (int id = 1; id <= 3; ++id) {
    co_await settle();
    requests.push_back(spawn(limiter.run([&order, id] { order.push_back(id); })));
  }
  co_await wait_all(requests);
  co_return order;
}

}  // namespace

TEST_CASE("a concurrency limiter passes on the work's value, error or exception") {
  simulate(1, []() -> task<> {
    concurrency_limiter limiter({.name = "api", .limit = 1});
    const result<int> value = co_await limiter.run([](int half) { return 2 * half; }, 21);
    CHECK(*value == 42);
    const result<int> error = co_await limiter.run([]() -> result<int> { return errc::closed; });
    CHECK(error.error() == errc::closed);
    const std::string thrown =
        co_await thrown_by(limiter.run([] { throw std::runtime_error("broken"); }));
    CHECK(thrown == "broken");
    const result<> late = co_await limiter.run(timeout(1s, sleep_for(forever)));
    CHECK(late.error() == errc::timed_out);

    const concurrency_limiter_metrics seen = limiter.metrics();
    CHECK(seen.name == "api");
    CHECK(seen.admitted == 4);
    CHECK(seen.unanswered == 1);
    CHECK(seen.running == 0);
  });
}

TEST_CASE("waiting requests start oldest first, and newest first once they have waited long") {
  for (std::uint64_t seed = 0; seed < 5; ++seed) {
    CHECK(simulate(seed, order_after(10ms)) == std::vector{1, 2, 3});
    CHECK(simulate(seed, order_after(900ms)) == std::vector{3, 2, 1});
  }
}

TEST_CASE("a request is refused when the queue is full, or when it has waited too long") {
  with_seeds(5, []() -> task<> {
    concurrency_limiter limiter({.limit = 1, .max_waiting = 1, .max_wait = 2s});
    future<result<>> running = spawn(limiter.run(sleep_for(1h)));
    co_await settle();
    const time_point start = now();
    future<result<>> waiting = spawn(limiter.run(must_not_start()));
    co_await settle();
    const result<> extra = co_await limiter.run(must_not_start());
    CHECK(extra.error() == errc::full);
    CHECK(now() == start + 1ns);
    const result<> tired = co_await waiting;
    CHECK(tired.error() == errc::full);
    CHECK(now() == start + 2s);
    CHECK(limiter.metrics().refused == 2);
    co_await until_done(running);
  });
}

TEST_CASE("a request is refused at once if those ahead of it would use up its time") {
  simulate(1, []() -> task<> {
    concurrency_limiter limiter({.limit = 1});
    static_cast<void>(co_await limiter.run(sleep_for(10ms)));
    std::vector<future<result<>>> ahead(10);
    for (auto& each : ahead) each = spawn(limiter.run(sleep_for(10ms)));
    co_await settle();
    const time_point start = now();
    const result<> hurried = co_await timeout(50ms, limiter.run(must_not_start()));
    CHECK(hurried.error() == errc::timed_out);
    CHECK(now() == start);
    const result<> patient = co_await timeout(500ms, limiter.run(sleep_for(10ms)));
    CHECK(patient);
    co_await wait_all(ahead);
  });
}

TEST_CASE("a waiting request is refused once it has no time left to run") {
  with_seeds(5, []() -> task<> {
    concurrency_limiter limiter({.limit = 1});
    future<result<>> running = spawn(limiter.run(sleep_for(100ms)));
    co_await settle();
    const result<> late = co_await timeout(150ms, limiter.run(must_not_start()));
    CHECK(late.error() == errc::timed_out);
    CHECK(limiter.metrics().refused == 1);
    co_await until_done(running);
  });
}

TEST_CASE("a deadline too short for the work is refused, until the work has become quicker") {
  simulate(1, []() -> task<> {
    concurrency_limiter limiter;
    static_cast<void>(co_await limiter.run(sleep_for(100ms)));
    const time_point start = now();
    const result<> hopeless = co_await timeout(50ms, limiter.run(must_not_start()));
    CHECK(hopeless.error() == errc::timed_out);
    CHECK(now() == start);

    co_await sleep_for(1s);
    for (int turn = 0; turn < 3; ++turn) {
      const result<> quick = co_await timeout(50ms, limiter.run(sleep_for(1ms)));
      CHECK(quick);
    }
  });
}

TEST_CASE("refusals beyond their rate are held back") {
  const auto time_for_30 = [](std::size_t prompt_refusals) -> task<duration> {
    concurrency_limiter limiter({.limit = 1, .max_waiting = 0, .prompt_refusals = prompt_refusals});
    future<result<>> running = spawn(limiter.run(sleep_for(1h)));
    co_await settle();
    const time_point start = now();
    for (int turn = 0; turn < 30; ++turn) static_cast<void>(co_await limiter.run(must_not_start()));
    const duration taken = now() - start;
    co_await until_done(running);
    co_return taken;
  };
  CHECK(simulate(1, time_for_30(10)) == 2s);
  CHECK(simulate(1, time_for_30(unbounded)) == 0s);
}

TEST_CASE("a concurrency limiter loses no place to a cancellation at any await") {
  // The request gets its place at 100 ms, and ends at 200 ms.
  for (const duration delay : {0ms, 50ms, 100ms, 150ms, 200ms}) {
    with_seeds(30, [delay]() -> task<> {
      concurrency_limiter limiter({.limit = 1});
      const time_point start = now();
      future<result<>> first = spawn(limiter.run(sleep_for(100ms)));
      co_await settle();
      future<result<>> request = spawn(limiter.run(sleep_for(100ms)));
      const auto cancel = [&]() -> task<> {
        co_await sleep_until(start + delay);
        request.cancel();
      };
      const auto follow = [&]() -> task<> {
        co_await settle();
        const result<> next = co_await limiter.run(yield());
        CHECK(next);
      };
      co_await when_all(cancel(), follow(), until_done(first), until_done(request));
      CHECK(limiter.metrics().running + limiter.metrics().waiting == 0);
    });
  }
}

TEST_CASE("many workers never exceed a concurrency limit") {
  on_each_size([]() -> task<> {
    concurrency_limiter limiter({.max_limit = 3, .max_waiting = 2, .max_wait = 200us});
    std::atomic<int> inside = 0;
    const auto work = [&]() -> task<> {
      CHECK(++inside <= 3);
      co_await thrown_by(sleep_for(50us));
      --inside;
    };
    const auto client = [&]() -> task<> {
      for (std::size_t turn = 0; turn < scaled(1000); ++turn) {
        static_cast<void>(co_await timeout(turn % 8 * 100us, limiter.run(work())));
      }
    };
    co_await when_all(client(), client(), client(), client(), client(), client());
    CHECK(limiter.metrics().running + limiter.metrics().waiting == 0);
    const result<> afterwards = co_await limiter.run(work());
    CHECK(afterwards);
  });
}

TEST_CASE("a concurrency limiter names the option that is wrong") {
  CHECK(blames("limit", [] { concurrency_limiter({.limit = 0}); }));
  CHECK(blames("initial_limit", [] { concurrency_limiter({.initial_limit = 0}); }));
  CHECK(blames("min_limit", [] { concurrency_limiter({.min_limit = 0}); }));
  CHECK(blames("max_limit", [] { concurrency_limiter({.min_limit = 5, .max_limit = 4}); }));
  CHECK(blames("max_wait", [] { concurrency_limiter({.max_wait = -1s}); }));
  CHECK(blames("prompt_refusals", [] { concurrency_limiter({.prompt_refusals = 0}); }));
}

TEST_CASE("destroying a concurrency limiter that has a request aborts") {
  const child_end end = run_in_child([] {
    simulate(1, []() -> task<> {
      concurrency_limiter limiter;
      spawn(limiter.run(sleep_for(forever)));
      co_await settle();
    });
  });
  CHECK(end.aborted());
  CHECK(end.said("concurrency_limiter was destroyed"));
}

TEST_CASE("a timeout in the work's own error type is no answer, if the type can be compared") {
  struct own_error {
    own_error(std::error_code given) : cause(given) {}
    bool operator==(const own_error&) const = default;
    std::error_code cause;
  };
  simulate(1, []() -> task<> {
    concurrency_limiter limiter;
    for (const errc code : {errc::timed_out, errc::closed}) {
      const auto fails = [code] { return result<int, own_error>(own_error(code)); };
      const auto outcome = co_await limiter.run(fails);
      CHECK(outcome.error().cause == code);
    }
    CHECK(limiter.metrics().unanswered == 1);
  });
}
