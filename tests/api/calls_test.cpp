// Retriers, hedgers and single flights, and the export of the metrics of a service's tools.
#include "api.hpp"

#include <optional>

namespace calls_api {

YIELDS(some<fl::retrier>().run(failure), fl::result<int>);
YIELDS(some<fl::retrier>().run(endless, some<bool (*)(const std::runtime_error&)>()), void);
YIELDS(some<fl::hedger>().run(failure, some<bool (*)(std::error_code)>()), fl::result<int>);
YIELDS((some<fl::single_flight<int, int, std::hash<int>, std::equal_to<>>>().run(1)), int);
static_assert(fl::hedger::attempt_limit >= 64);

constexpr fl::attempt_budget budget{.ratio = 0.1, .per_second = 1, .burst = 10};

TEST_CASE("retrier") {
  const fl::retrier with_defaults;
  fl::retrier retries(fl::retrier_options{.name = "db",
                                          .max_attempts = 2,
                                          .initial_delay = 1ms,
                                          .multiplier = 1.5,
                                          .max_delay = 1s,
                                          .jitter = 1,
                                          .min_time_left = 1ms,
                                          .budget = budget});
  const auto later = [](std::error_code) -> std::optional<fl::duration> { return 5ms; };
  CHECK(fl::simulate(1, retries.run([](std::size_t index) { return index; })) == 0);
  CHECK(fl::simulate(1, retries.run(failure, later)).error() == fl::errc::closed);

  const fl::retrier_metrics figures = retries.metrics();
  CHECK(figures.name == "db");
  CHECK(figures.calls == 2);
  CHECK(figures.retries == 1);
  CHECK(figures.out_of_attempts == 1);
  CHECK(figures.recovered + figures.not_retryable + figures.out_of_budget + figures.out_of_time ==
        0);
}

TEST_CASE("hedger") {
  const fl::hedger with_defaults;
  fl::hedger hedges(fl::hedger_options{.name = "db",
                                       .max_attempts = 2,
                                       .delay = 1ms,
                                       .percentile = 99,
                                       .min_time_left = 1ms,
                                       .budget = budget});
  fl::simulate(1,
               hedges.run([](std::size_t index) { return fl::sleep_for(index == 0 ? 9s : 1s); }));

  const fl::hedger_metrics figures = hedges.metrics();
  CHECK(figures.name == "db");
  CHECK(figures.calls + figures.hedges + figures.wins == 3);
  CHECK(figures.out_of_budget + figures.out_of_time == 0);
  CHECK(figures.delay == 1ms);
}

TEST_CASE("single_flight") {
  const fl::single_flight<int, int> with_defaults([](int key) { return key; });
  fl::single_flight<int, int> numbers(fl::single_flight_options{.name = "db"}, number);
  CHECK(fl::simulate(1, numbers.run(7)) == 7);
  numbers.forget(7);

  const fl::single_flight_metrics figures = numbers.metrics();
  CHECK(figures.name == "db");
  CHECK(figures.started == 1);
  CHECK(figures.joined + figures.abandoned + figures.in_flight == 0);
}

TEST_CASE("the metrics of a service's tools are exported") {
  fl::runtime_metrics figures;
  figures.retriers.push_back(fl::retrier_metrics());
  figures.hedgers.push_back(fl::hedger_metrics());
  figures.single_flights.push_back(fl::single_flight_metrics());
  figures.rate_limiters.push_back(fl::rate_limiter_metrics());
  figures.concurrency_limiters.push_back(fl::concurrency_limiter_metrics());
  figures.resource_pools.push_back(fl::resource_pool_metrics());
  CHECK(fl::to_prometheus(figures).find("forkline_retrier_calls_total") != std::string::npos);
}

}  // namespace calls_api
