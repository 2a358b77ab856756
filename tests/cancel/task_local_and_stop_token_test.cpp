#include <doctest/doctest.h>
#include <forkline/async_generator.hpp>
#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/task_local.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <chrono>
#include <memory>
#include <stop_token>
#include <string>
#include <thread>

#include "tests/support/runtime.hpp"
#include "tests/support/sample_tasks.hpp"

using namespace forkline;
using namespace std::chrono_literals;
using testing::on_each_size;
using testing::thrown_by;
using testing::sample::answer;
using testing::sample::fail;
using testing::sample::hang;

namespace {

using parcel = std::unique_ptr<int>;

const task_local<int> request_id;

int seen_id() { return request_id.get() != nullptr ? *request_id.get() : -1; }

task<int> id_after_yield() {
  co_await yield();
  co_return seen_id();
}

async_generator<parcel> ids() {
  while (true) co_yield std::make_unique<int>(seen_id());
}

}  // namespace

TEST_CASE("a task_local reaches structured children on any worker, and nothing else") {
  CHECK(request_id.get() == nullptr);
  on_each_size([]() -> task<> {
    const auto inside = []() -> task<> {
      const task_local<int> other;
      const auto [forked, hidden, beside] = co_await when_all(
          id_after_yield(), request_id.with(2, id_after_yield()), other.with(3, id_after_yield()));
      CHECK((forked == 1 && hidden == 2 && beside == 1));
      const int in_scope = co_await with_scope([](scope& children) -> task<int> {
        co_return co_await children.spawn(shield(id_after_yield()));
      });
      CHECK(in_scope == 1);
      const int detached = co_await spawn(id_after_yield());
      CHECK(detached == -1);
      CHECK((seen_id() == 1 && other.get() == nullptr));
    };
    co_await request_id.with(1, inside());
    CHECK(seen_id() == -1);

    auto generator = ids();
    for (const int id : {7, 8}) {
      const auto seen = co_await request_id.with(id, generator.next());
      CHECK(**seen == id);
    }
  });
}

TEST_CASE("exceptions and cancellation pass through a task_local, which ends with them") {
  on_each_size([]() -> task<> {
    const std::string thrown = co_await thrown_by(request_id.with(1, fail("bound")));
    CHECK(thrown == "bound");
    std::atomic<int> started{0};
    const auto late = co_await timeout(1ms, request_id.with(1, hang(started)));
    CHECK(late.error() == errc::timed_out);
    CHECK(seen_id() == -1);
  });
}

TEST_CASE("until_stopped cancels its work when any thread requests a stop, and loses no value") {
  on_each_size([]() -> task<> {
    std::atomic<int> started{0};
    for (int round = 1; round <= 20; ++round) {
      std::stop_source source;
      const std::jthread stopper([&] {
        testing::block_until([&] { return started == round; });
        source.request_stop();
      });
      const result<> stopped = co_await until_stopped(source.get_token(), hang(started));
      CHECK(stopped.error() == std::errc::operation_canceled);
    }

    std::stop_source source;
    const result<int> finished = co_await until_stopped(source.get_token(), answer(1, 1));
    CHECK(finished.value() == 1);
    const result<> outer = co_await timeout(1ms, until_stopped(source.get_token(), hang(started)));
    CHECK(outer.error() == errc::timed_out);

    const auto stop_and_answer = [&]() -> task<result<int>> {
      source.request_stop();
      co_return 2;
    };
    const result<int> late = co_await until_stopped(source.get_token(), stop_and_answer());
    CHECK(late.value() == 2);
    started = 0;
    const result<> unstarted = co_await until_stopped(source.get_token(), hang(started));
    CHECK((unstarted.error() == std::errc::operation_canceled && started == 0));
  });
}

TEST_CASE("with_stop_token requests its token on cancellation only, even from a busy worker") {
  for (const std::size_t workers : testing::worker_counts) {
    runtime tasks({.workers = workers});
    std::atomic<bool> started{false};
    auto busy = tasks.spawn(with_stop_token([&](const std::stop_token& token) {
      started = true;
      testing::block_until([&] { return token.stop_requested(); });
      return 5;
    }));
    testing::block_until([&] { return started.load(); });
    busy.cancel();
    CHECK(tasks.block_on(busy) == 5);

    const auto keep = [](std::stop_token token, int yields) -> task<std::stop_token> {
      while (yields-- > 0) co_await yield();
      co_return token;
    };
    CHECK(!tasks.block_on(with_stop_token(keep, 1)).stop_requested());
  }
}
