#include <doctest/doctest.h>
#include <forkline/completion_queue.hpp>
#include <forkline/latch.hpp>
#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <memory>
#include <stdexcept>

#include "tests/support/stage.hpp"

using namespace forkline;
using namespace std::chrono_literals;
using testing::is_refused;
using testing::on_each_size;
using testing::stage;

namespace {

task<int> value_after_yield() {
  co_await yield();
  co_return -1;
}

}  // namespace

TEST_CASE("a completion_queue hands futures back as they finish, however they do") {
  completion_queue<int> queue;
  CHECK(queue.try_next().error() == errc::end_of_stream);
  CHECK(is_refused("empty", [&] { return queue.add({}); }));
  std::array<promise<int>, 4> promises;
  promises[3].set_value(30);
  for (std::size_t at = 0; at < 4; ++at) CHECK(queue.add(promises[at].get_future()) == at);
  promises[1].set_exception(std::make_exception_ptr(std::domain_error("second")));
  CHECK(queue.size() == 4);

  stage tasks;
  auto first = queue.try_next().value();
  CHECK((first.index == 3 && tasks.block_on(first.work) == 30));
  auto second = queue.try_next().value();
  CHECK(second.index == 1);
  CHECK_THROWS_AS(tasks.block_on(second.work), std::domain_error);
  CHECK(queue.try_next().error() == errc::empty);

  std::array<future<result<completion<int>>>, 4> waiters;
  for (auto& waiter : waiters) waiter = tasks.start(queue.next());
  CHECK(stage::withdraw(waiters[0]));
  promises[2].set_value(20);
  CHECK(tasks.block_on(waiters[1])->index == 2);
  queue.cancel();
  CHECK(promises[0].stop_token().stop_requested());
  CHECK(tasks.block_on(waiters[2])->work.is_cancelled());
  CHECK(tasks.block_on(waiters[3]).error() == errc::end_of_stream);
  CHECK(queue.size() == 0);
}

TEST_CASE("a completion_queue may be destroyed by the task that its cancel() woke") {
  runtime tasks({.workers = 2});
  for (int round = 0; round < 200; ++round) {
    auto queue = std::make_unique<completion_queue<>>();
    completion_queue<>& borrowed = *queue;
    promise<> never;
    queue->add(never.get_future());
    auto consumer = tasks.spawn([&]() -> task<bool> {
      const auto done = co_await queue->next();
      queue.reset();
      co_return done->work.is_cancelled();
    });
    borrowed.cancel();
    CHECK(tasks.block_on(consumer));
  }
}

TEST_CASE("a completion_queue loses nothing to timeouts, and may go while its work finishes") {
  on_each_size([]() -> task<> {
    constexpr std::size_t count = 300;
    std::array<int, count> arrivals{};
    completion_queue<int> queue;
    for (std::size_t at = 0; at < count; ++at) queue.add(spawn(value_after_yield()));
    while (queue.size() != 0) {
      const auto done = co_await timeout(0ms, queue.next());
      if (done) arrivals[done->index] += done->work.is_done();
    }
    CHECK(std::ranges::count(arrivals, 1) == count);

    latch finished(count);
    for (std::size_t round = 0; round < count / 3; ++round) {
      completion_queue<> dropped;
      for (int at = 0; at < 3; ++at) dropped.add(spawn([&] { finished.count_down(); }));
    }
    co_await finished.wait();
  });
}
