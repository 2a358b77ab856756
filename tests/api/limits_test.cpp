// The rate limiter, the resource pool and the concurrency limiter.
#include <memory>

#include "tests/api/api.hpp"

namespace {

struct limits_error {
  limits_error(std::error_code cause) : code(cause) {}
  std::error_code code;
};

static_assert(handles<fl::resource_lease<int>>);
static_assert(std::same_as<fl::resource_pool<int>::lease, fl::resource_lease<int>>);
YIELDS(some<fl::rate_limiter>().acquire(), fl::result<>);
YIELDS(some<fl::resource_pool<int>>().acquire(), fl::result<fl::resource_lease<int>>);
YIELDS((some<fl::resource_pool<int, limits_error>>().acquire()),
       fl::result<fl::resource_lease<int>, limits_error>);
YIELDS(some<fl::concurrency_limiter>().run(number(1)), fl::result<int>);
YIELDS(some<fl::concurrency_limiter>().run(number, 1), fl::result<int>);
YIELDS(some<fl::concurrency_limiter>().run(endless()), fl::result<>);

fl::task<> limits_rate() {
  const fl::rate_limiter_options options{
      .name = "api", .rate = 60, .period = 1min, .burst = 2, .max_wait = 5s};
  fl::rate_limiter limiter(options);
  CHECK((limiter.try_acquire() && limiter.try_acquire(1)));
  limiter.set_rate(120);
  CHECK((limiter.time_until_ready() == 500ms && limiter.time_until_ready(2) == 1s));
  (co_await limiter.acquire(2)).value();

  const fl::rate_limiter_metrics seen = limiter.metrics();
  CHECK((seen.name == "api" && seen.tokens == 0 && seen.admitted == 3 && seen.wait_time == 1s));
  CHECK(seen.waiting + seen.refused + seen.cancelled == 0);
}

fl::task<> limits_pool() {
  const fl::resource_pool_options options{.name = "db",
                                          .max_size = 2,
                                          .max_waiting = fl::unbounded,
                                          .idle_timeout = 1min,
                                          .max_lifetime = 1h,
                                          .check_after = 0s,
                                          .check_timeout = 1s,
                                          .discard_if_cancelled = true};
  fl::resource_pool<std::string> pool(
      options, [] { return "text"; }, [](std::string& text) { return !text.empty(); });
  fl::resource_lease<std::string> lease = (co_await pool.acquire()).value();
  CHECK((lease && *lease == "text"));
  lease->clear();
  lease.release();
  lease = (co_await pool.acquire()).value();
  lease.discard();
  pool.close();

  const fl::resource_pool_metrics seen = pool.metrics();
  CHECK((seen.name == "db" && seen.max_size == 2 && seen.acquired == 2 && seen.created == 2));
  CHECK((seen.check_failures == 1 && seen.discarded == 1 && seen.wait_time == 0s));
  CHECK(seen.in_use + seen.idle + seen.waiting + seen.refused + seen.cancelled == 0);
  CHECK(seen.create_failures + seen.expired == 0);

  // The types are deduced, the factory need not be copyable, and a check need return nothing.
  fl::resource_pool numbers(
      {}, [own = std::make_unique<int>(7)] { return number(*own); }, [](int) {});
  static_assert(std::same_as<decltype(numbers), fl::resource_pool<int>>);
  const auto seven = co_await numbers.acquire();
  CHECK(**seven == 7);
}

fl::task<> limits_concurrency() {
  const fl::concurrency_limiter_options options{.name = "api",
                                                .limit = std::nullopt,
                                                .initial_limit = 4,
                                                .min_limit = 2,
                                                .max_limit = 100,
                                                .max_waiting = 10,
                                                .max_wait = 1s,
                                                .prompt_refusals = fl::unbounded};
  fl::concurrency_limiter limiter(options);
  const fl::result<> slept = co_await limiter.run(fl::sleep_for(1s));
  CHECK(slept);

  const fl::concurrency_limiter_metrics seen = limiter.metrics();
  CHECK((seen.name == "api" && seen.limit == 4 && seen.admitted == 1));
  CHECK((seen.run_time == 1s && seen.wait_time == 0s));
  CHECK(seen.running + seen.waiting + seen.refused + seen.cancelled + seen.unanswered == 0);
}

}  // namespace

TEST_CASE("limiters and the resource pool") {
  fl::simulate(1, limits_rate());
  fl::simulate(1, limits_pool());
  fl::simulate(1, limits_concurrency());
}
