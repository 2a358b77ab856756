#include <doctest/doctest.h>
#include <forkline/async_generator.hpp>
#include <forkline/timeout.hpp>

#include <atomic>
#include <chrono>
#include <cstdlib>
#include <memory>
#include <string>

#include "tests/support/death.hpp"
#include "tests/support/sample_tasks.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace std::chrono_literals;
using testing::is_refused;
using testing::on_each_size;
using testing::on_one_worker;
using testing::stage;
using testing::thrown_by;
using testing::sample::fail;
using testing::sample::hang;

namespace {

using parcel = std::unique_ptr<int>;

/// Yields 0 to `count` - 1, and then awaits `last` if `count` is 1. It holds `alive` in a local.
async_generator<parcel> count_up(int count, task<> last = {}, std::shared_ptr<int> alive = {}) {
  const std::shared_ptr<int> local = std::move(alive);
  for (int number = 0; number < count; ++number) {
    if (number % 1000 == 1) co_await yield();
    co_yield std::make_unique<int>(number);
  }
  if (count == 1) co_await last;
}

async_generator<parcel> pass_on(async_generator<parcel> source) {
  while (auto value = co_await source.next()) co_yield std::move(*value);
}

}  // namespace

TEST_CASE("a generator yields its values in order, and then nothing for ever") {
  on_each_size([]() -> task<> {
    constexpr int count = 20'000;
    auto numbers = count_up(count);
    int expected = 0;
    while (const auto number = co_await numbers.next()) expected += **number == expected;
    CHECK(expected == count);
    const auto after_the_end = co_await numbers.next();
    CHECK(!after_the_end);
  });
}

TEST_CASE("a chain of generators of any depth runs, and is destroyed, on a bounded stack") {
  on_one_worker([]() -> task<> {
    auto alive = std::make_shared<int>();
    auto numbers = count_up(3, {}, alive);
    for (int depth = 0; depth < 50'000; ++depth) numbers = pass_on(std::move(numbers));
    for (int expected = 0; expected < 2; ++expected) {
      const auto number = co_await numbers.next();
      CHECK(**number == expected);
    }
    CHECK(alive.use_count() == 2);
    numbers = {};
    CHECK(alive.use_count() == 1);
  });
}

TEST_CASE("a generator's exception comes once, and one that was cut short never looks complete") {
  on_each_size([]() -> task<> {
    auto failing = count_up(1, fail("midway"));
    static_cast<void>(co_await failing.next());
    const std::string first = co_await thrown_by(failing.next());
    CHECK(first == "midway");
    const auto second = co_await failing.next();
    CHECK(!second);

    std::atomic<int> started{0};
    auto slow = count_up(1, hang(started));
    static_cast<void>(co_await slow.next());
    while (started == 0) {  // A next() that is cancelled before it starts changes nothing.
      const auto late = co_await timeout(1ms, slow.next());
      CHECK(late.error() == errc::timed_out);
    }
    const std::string later = co_await thrown_by(slow.next());
    CHECK(later == "the awaited work was cancelled");
  });
}

TEST_CASE("a generator refuses a second caller, and aborts if it is destroyed under the first") {
  CHECK(is_refused("moved from", [] { return async_generator<parcel>().next(); }));
  const auto end = testing::run_in_child([] {
    std::atomic<int> started{0};
    stage tasks(1);
    auto slow = count_up(1, hang(started));
    static_cast<void>(tasks.block_on(slow.next()));
    const auto first = tasks.start(slow.next());
    if (!is_refused("already in", [&] { return tasks.block_on(slow.next()); })) std::_Exit(1);
  });
  CHECK(end.aborted());
  CHECK(end.said("an async_generator was destroyed"));
}
