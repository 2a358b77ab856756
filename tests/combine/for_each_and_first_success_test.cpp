#include <doctest/doctest.h>
#include <forkline/concurrent_for_each.hpp>
#include <forkline/first_success.hpp>
#include <forkline/latch.hpp>
#include <forkline/promise.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/unbounded.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <ranges>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/support/sample_tasks.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace std::chrono_literals;
using testing::forever;
using testing::is_refused;
using testing::on_each_size;
using testing::thrown_by;
using testing::sample::answer;
using testing::sample::fail;
using testing::sample::hang;

namespace {

using parcel = std::unique_ptr<int>;

task<result<int>> answer_after(task<> first) {
  co_await first;
  co_return -1;
}

using visitor = std::function<task<>(int)>;

task<> visit_up_to(int count, std::size_t limit, const visitor& visit) {
  return concurrent_for_each(std::views::iota(0, count), limit, std::cref(visit));
}

}  // namespace

TEST_CASE("concurrent_for_each visits each element once, and reaches but never passes its limit") {
  on_each_size([]() -> task<> {
    constexpr int count = 200;
    for (const std::size_t limit : std::array<std::size_t, 3>{1, 7, unbounded}) {
      const int width = static_cast<int>(std::min<std::size_t>(limit, count));
      latch all_lanes(static_cast<std::size_t>(width));
      std::array<int, count> visits{};
      std::atomic<int> inside{0};
      std::atomic<int> too_many{0};
      const visitor visit = [&](int index) -> task<> {
        too_many += ++inside > width;
        if (index < width) all_lanes.count_down();
        co_await all_lanes.wait();
        co_await yield();
        ++visits[static_cast<std::size_t>(index)];
        --inside;
      };
      co_await visit_up_to(count, limit, visit);
      CHECK(std::ranges::count(visits, 1) == count);
      CHECK(too_many == 0);
    }
  });
  CHECK(is_refused("`limit`", [] { return visit_up_to(1, 0, {}); }));
}

TEST_CASE("concurrent_for_each lends a container's elements, and copies those of a stream") {
  on_each_size([]() -> task<> {
    std::vector<parcel> parcels(50);
    co_await concurrent_for_each(parcels, 4, [](parcel& each) { each = std::make_unique<int>(); });
    CHECK(std::ranges::count(parcels, parcel()) == 0);

    std::istringstream text("1 20 300 4000");
    std::atomic<int> sum{0};
    co_await concurrent_for_each(std::views::istream<int>(text), 3, [&](const int& each) -> task<> {
      co_await yield();
      sum += each;
    });
    CHECK(sum == 4321);
  });
}

TEST_CASE("concurrent_for_each takes nothing more after an exception or cancellation") {
  on_each_size([]() -> task<> {
    std::atomic<int> started{0};
    const visitor fail_third = [&](int index) {
      return index == 2 ? fail("third") : hang(started);
    };
    const std::string thrown = co_await thrown_by(visit_up_to(100, 3, fail_third));
    CHECK(thrown == "third");
    CHECK(started == 2);

    const auto endless =
        co_await timeout(1ms, concurrent_for_each(std::views::iota(0LL), 3, [](long long) {}));
    CHECK(endless.error() == errc::timed_out);
  });
}

TEST_CASE("a failure stops every lane at once, and stays the first, while one is slow to end") {
  const auto story = []() -> task<> {
    int begun = 0;
    const visitor visit = [&](int index) -> task<> {
      ++begun;
      if (index == 0) {
        co_await sleep_for(1500ms);
        throw std::domain_error("first");
      }
      const std::chrono::seconds length(index == 1 ? 60 : 1);
      co_await shield(sleep_for(length));
    };
    const std::string thrown = co_await thrown_by(visit_up_to(100, 4, visit));
    CHECK(thrown == "first");
    CHECK(begun == 6);  // Four at the start, and two after a second.
  };
  CHECK(!find_failing_seed({.count = 30}, story));
}

TEST_CASE("an exception that concurrent_for_each cannot rethrow goes to on_error") {
  testing::error_log log;
  runtime({.workers = 1, .on_error = log.handler()}).block_on([]() -> task<> {
    const visitor visit = [](int index) -> task<> {
      if (index == 1) throw std::domain_error("first");
      try {
        co_await sleep_for(forever);
      } catch (const cancelled&) {
        throw std::domain_error("second");
      }
    };
    const std::string thrown = co_await thrown_by(visit_up_to(2, 2, visit));
    CHECK(thrown == "first");
  });
  CHECK(log.messages() == std::vector<std::string>{"second"});
}

TEST_CASE("first_success outlasts failures, and then cancels the rest and waits for them") {
  on_each_size([]() -> task<> {
    std::atomic<int> started{0};
    auto running = spawn(answer_after(hang(started)));
    const result<int> won = co_await first_success(answer_after(fail("down")), std::move(running),
                                                   answer(errc::closed), answer(7, 5));
    CHECK(won.value() == 7);

    std::vector<future<result<int>>> replicas;
    promise<result<int>> never;
    replicas.push_back(never.get_future());
    replicas.push_back(spawn(answer(8, 1)));
    const result<int> quickest = co_await first_success(std::move(replicas));
    CHECK(quickest.value() == 8);
    CHECK(never.stop_token().stop_requested());
  });
}

TEST_CASE("with no success, first_success completes with the last failure, or as cancelled") {
  CHECK(is_refused("`work`", [] { return first_success(std::vector<future<result<int>>>()); }));
  testing::error_log log;
  runtime({.workers = 1, .on_error = log.handler()}).block_on([]() -> task<> {
    const result<int> error =
        co_await first_success(answer(errc::full, 5), answer_after(fail("early")));
    CHECK(error.error() == errc::full);
    const std::string thrown =
        co_await thrown_by(first_success(answer_after(fail("late")), answer(errc::full)));
    CHECK(thrown == "late");

    std::atomic<int> started{0};
    const result<int> late =
        co_await timeout(1ms, first_success(answer(errc::full), answer_after(hang(started))));
    CHECK(late.error() == errc::timed_out);
  });
  CHECK(log.messages().empty());
}
