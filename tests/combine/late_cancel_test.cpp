// How many iterations a loop still runs once it should stop.
#include <forkline/concurrent_for_each.hpp>
#include <forkline/parallel.hpp>
#include <forkline/stop_token.hpp>

#include <cstdint>
#include <functional>
#include <limits>
#include <ranges>

#include "tests/support/runtime.hpp"

namespace forkline::testing {
namespace {

constexpr std::size_t indices = 1'000'000;

/// The body of a loop on one worker. It is cheap, so the loop's pieces grow long. In one call it
/// stops the loop, and requests preemption as the monitor's next tick would.
struct stopping_body {
  std::size_t operator()(std::size_t index) const {
    if (++*calls == stops_at) {
      stop->request_stop();
      detail::store_relaxed(detail::this_worker().stack_limit,
                            detail::worker_core::preemption_requested);
    }
    return index;
  }

  std::size_t* calls;
  std::size_t stops_at;
  std::stop_source* stop;
};

template <class F>
void check_stops_within(std::size_t iterations, F make_loop) {
  on_one_worker([&]() -> task<> {
    for (const std::size_t first : {1U, 50'000U}) {
      for (std::size_t stops_at = first; stops_at < first + 300; ++stops_at) {
        std::size_t calls = 0;
        std::stop_source stop;
        const stopping_body body{&calls, stops_at, &stop};
        static_cast<void>(co_await thrown_by(until_stopped(stop.get_token(), make_loop(body))));
        CHECK(calls - stops_at <= iterations);
      }
    }
  });
}

TEST_CASE("a cancelled loop ends within 8 iterations of a preemption request") {
  check_stops_within(8, [](stopping_body body) { return parallel_for(0, indices, body); });
  check_stops_within(
      8, [](stopping_body body) { return parallel_reduce(0, indices, 0, body, std::plus<>()); });
  check_stops_within(
      8, [](stopping_body body) { return parallel_reduce(0, indices, 0, body, std::bit_or<>()); });
  check_stops_within(0, [](stopping_body body) {
    return concurrent_for_each(std::views::iota(std::size_t{0}, indices), 4, body);
  });
}

TEST_CASE("a sum of signed integers is right although its terms cancel only in order") {
  on_each_size([]() -> task<> {
    const auto term = [](std::size_t index) {
      return (index % 2 == 0 ? 1 : -1) * std::numeric_limits<std::int64_t>::max();
    };
    const std::int64_t sum = co_await parallel_reduce(0, 100'001, 0, term, std::plus<>());
    CHECK(sum == std::numeric_limits<std::int64_t>::max());
  });
}

}  // namespace
}  // namespace forkline::testing
