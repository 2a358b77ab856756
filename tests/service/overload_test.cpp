// The concurrency limiter's policy as a whole, on the model in overload_model.hpp.
#include <forkline/parallel.hpp>
#include <forkline/unbounded.hpp>

#include <doctest/doctest.h>

#include "tests/service/overload_model.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr double required_share = 0.8;

/// Checks `plan` with both kinds of client.
void check_copes(overload plan) {
  // Only the proportions matter, and the fewer refusals there are the quicker the simulation runs.
  plan.prompt_refusals = static_cast<std::size_t>(2s / plan.work);
  for (const clients kind : {clients::closed, clients::open}) {
    plan.kind = kind;
    CAPTURE(kind);
    CAPTURE(plan.load);
    CAPTURE(plan.limit.nanoseconds());
    CAPTURE(plan.cores);
    CHECK(share_of_peak(plan) >= required_share);
  }
}

}  // namespace

TEST_CASE("without a limiter, an overloaded service answers almost nothing in time") {
  CHECK(share_of_peak({.kind = clients::closed, .has_limiter = false}) < 0.1);
  CHECK(share_of_peak({.kind = clients::open, .load = 5, .has_limiter = false}) < 0.1);
}

TEST_CASE("behind a limiter it answers at nearly its peak rate, at 2 to 50 times capacity") {
  for (const double load : {2, 10, 50}) check_copes({.load = load, .peak_answers = 120});
}

TEST_CASE("the limiter copes with tight deadlines, and with one processor or many") {
  check_copes({.limit = 100ms, .cores = 1});
  check_copes({.limit = 40ms, .cores = 2});
  check_copes({.load = 3, .limit = 30ms, .cores = 4});
  check_copes({.work = 1s, .limit = 5s, .cores = 32, .peak_answers = 1000});
}

TEST_CASE("the limiter copes with work whose length varies") {
  check_copes({.limit = 100ms, .work_varies = true});
}

TEST_CASE("the limiter follows work that becomes slower or quicker") {
  check_copes({.limit = 100ms, .earlier_work = 0.2});
  check_copes({.limit = 100ms, .earlier_work = 5});
}

TEST_CASE("the limiter keeps the latency low for requests that have no deadline") {
  overloaded_service service({.kind = clients::open, .load = 4, .knows_deadline = false});
  CHECK(simulate(1, service.measure()) >= required_share);
  CHECK(service.metrics().run_time < 40ms);
}

TEST_CASE("clients that retry at once cannot starve the admitted requests") {
  // 100 clients compete for a queue that has no room for them, and each try costs a little.
  overload plan{.load = 4, .limit = 250ms, .cores = 1, .request_cost = 200us, .peak_answers = 150};
  plan.prompt_refusals = unbounded;
  CHECK(share_of_peak(plan) < 0.5);
  plan.prompt_refusals = 100;
  CHECK(share_of_peak(plan) >= required_share);
}

TEST_CASE("the limiter refuses nothing below capacity") {
  overloaded_service service(
      {.kind = clients::open, .load = 0.7, .cores = 16, .work_varies = true});
  simulate(1, service.measure());
  CHECK(service.metrics().admitted > 200);
  CHECK(service.metrics().refused == 0);
}

TEST_CASE("work that only waits is not held back, even if it takes most of its time") {
  const overload plan{.kind = clients::open,
                      .load = 0.1,
                      .work = 200ms,
                      .cores = 400,
                      .earlier_work = 1.01,
                      .peak_answers = 8000};
  CHECK(share_of_peak(plan) >= 0.9 * plan.load);
}

TEST_CASE("a few requests that always time out do not make the limiter refuse the others") {
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    simulate(seed, [seed]() -> task<> {
      constexpr int requests = 1000;
      concurrency_limiter limiter;
      std::mt19937_64 random(seed);
      co_await parallel_for(0, requests, [&](int index) -> task<> {
        co_await sleep_for(index * 5ms);
        const duration latency = random() % 20 == 0 ? 400ms : 10ms;
        static_cast<void>(co_await timeout(300ms, limiter.run(sleep_for(latency))));
      });
      CHECK(limiter.metrics().unanswered > requests / 40);
      CHECK(limiter.metrics().refused <= requests / 100);
    });
  }
}
