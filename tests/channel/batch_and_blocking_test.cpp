// Receiving many values at once, and sends and receives that block a thread.
#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>

#include "tests/support/stage.hpp"

#include <functional>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <thread>
#include <vector>

using namespace forkline;
using testing::is_refused;
using testing::stage;

namespace {

std::vector<int> numbers_below(std::size_t count) {
  std::vector<int> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

TEST_CASE("recv_many: it appends the buffered values in order, up to its limit") {
  stage tasks;
  const auto [tx, rx] = make_channel<int>(1000);
  for (const int number : numbers_below(1000)) tx.try_send(number).value();
  auto waiting_send = tasks.start(tx.send(1000));
  std::vector<int> values;
  CHECK(tasks.block_on(rx.recv_many(values, 70)).value() == 70);
  CHECK(tasks.block_on(std::move(waiting_send)).has_value());
  tx.close();
  CHECK(tasks.block_on(rx.recv_many(values, unbounded)).value() == 931);
  CHECK(tasks.block_on(rx.recv_many(values, 1)).error() == errc::closed);
  CHECK(values == numbers_below(1001));
  CHECK_THROWS_AS(static_cast<void>(rx.recv_many(values, 0)), usage_error);
}

TEST_CASE("recv_many: after waiting, it also takes what was sent before its task ran") {
  stage tasks(1);
  const auto ends = make_channel<int>(8);
  std::vector<int> values;
  auto cancelled_wait = tasks.start(ends.second.recv_many(values, 3));
  CHECK(stage::withdraw(cancelled_wait));
  auto waiting = tasks.start(ends.second.recv_many(values, 3));
  tasks.block_on([&] {
    for (const int number : numbers_below(5)) ends.first.try_send(number).value();
    waiting.cancel();  // Too late.
  });
  CHECK(tasks.block_on(std::move(waiting)).value() == 3);
  CHECK(values == numbers_below(3));
  CHECK(ends.second.size() == 2);
}

/// Calls `*hook` whenever one is moved or destroyed.
struct hooked {
  using hook_type = std::function<void(bool is_move)>;
  explicit hooked(hook_type& called) noexcept : hook(&called) {}
  // NOLINTNEXTLINE(performance-noexcept-move-constructor,bugprone-exception-escape)
  hooked(hooked&& other) : hook(other.hook) { (*hook)(true); }
  ~hooked() { (*hook)(false); }
  hook_type* hook;
};

TEST_CASE("recv_many: it destroys nothing under the lock, and a move that throws loses nothing") {
  stage tasks;
  hooked::hook_type hook = [](bool) {};
  const auto ends = make_channel<hooked>(8);
  for (int count = 0; count < 5; ++count) ends.first.try_send(hooked(hook)).value();
  int moves = 0;
  hook = [&](bool is_move) {
    if (!is_move) return ends.first.close();  // This takes the lock.
    if (++moves == 3) throw std::domain_error("move");
  };
  std::vector<hooked> values;
  CHECK_THROWS_AS(static_cast<void>(tasks.block_on(ends.second.recv_many(values, 8))),
                  std::domain_error);
  CHECK(values.size() == 2);
  CHECK(ends.second.size() == 3);
  hook = [](bool) {};
}

task<> forward_batches(receiver<int> from, sender<int> to) {
  for (std::vector<int> batch;; batch.clear()) {
    const result<std::size_t> count = co_await from.recv_many(batch, 3);
    if (!count) co_return;
    for (const int number : batch) (co_await to.send(number)).value();
  }
}

TEST_CASE("blocking_send and blocking_recv carry values between threads and a task, in order") {
  stage tasks(8);
  const std::vector<int> sent = numbers_below(testing::scaled(10'000));
  for (const std::size_t capacity : {0, 4}) {
    auto there = make_channel<int>(capacity);
    auto back = make_channel<int>(capacity);
    auto forwarding = tasks.spawn(forward_batches(there.second, std::move(back.first)));
    const std::jthread producer([&sent, tx = std::move(there.first)] {
      for (const int number : sent) tx.blocking_send(number).value();
    });
    std::vector<int> received;
    while (const result<int> number = back.second.blocking_recv()) received.push_back(*number);
    CHECK(received == sent);
    tasks.block_on(std::move(forwarding));
  }
}

TEST_CASE("blocking_send: closing the channel ends it, and leaves the value with the caller") {
  const auto ends = make_channel<std::unique_ptr<int>>(0);
  const std::jthread closer([&] { ends.second.close(); });
  auto value = std::make_unique<int>(1);
  CHECK(ends.first.blocking_send(std::move(value)).error() == errc::closed);
  CHECK(value != nullptr);  // NOLINT(bugprone-use-after-move)
}

TEST_CASE("blocking calls are refused on a worker, and where they would hang a simulation") {
  const auto ends = make_channel<int>(1);
  const auto send = [&] { return ends.first.blocking_send(1); };
  const auto recv = [&] { return ends.second.blocking_recv(); };
  const auto in_task = [&] {
    CHECK(is_refused("blocking_send was called on a worker", send));
    CHECK(is_refused("blocking_recv was called on a worker", recv));
  };
  stage().block_on(in_task);
  simulate(0, in_task);
  const auto job = [&] {
    CHECK(is_refused("blocking_recv would wait", recv));
    CHECK(send().has_value());
    CHECK(is_refused("blocking_send would wait", send));
    CHECK(recv().value() == 1);
    CHECK(ends.second.size() == 0);
  };
  simulate(0, run_blocking(job));
}

}  // namespace
