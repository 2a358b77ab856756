// What a select chooses, and that the cases which lose have no effect. select_race_test.cpp races
// selects against each other and against cancellation.
#include <doctest/doctest.h>
#include <forkline/broadcast.hpp>
#include <forkline/channel.hpp>
#include <forkline/event.hpp>
#include <forkline/mutex.hpp>
#include <forkline/promise.hpp>
#include <forkline/select.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/simulate.hpp>
#include <forkline/watch.hpp>

#include "tests/support/stage.hpp"

#include <sys/select.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>

using namespace forkline;
using namespace std::chrono_literals;
using testing::stage;

namespace {

/// Returns the index of the case that a select chose, and checks that there is only one.
template <class... T>
int chosen(const std::tuple<std::optional<T>...>& values) {
  const auto has_value =
      std::apply([](const auto&... each) { return std::array{each.has_value()...}; }, values);
  REQUIRE(std::ranges::count(has_value, true) == 1);
  return static_cast<int>(std::ranges::find(has_value, true) - has_value.begin());
}

struct int_channel {
  explicit int_channel(std::size_t capacity) { std::tie(tx, rx) = make_channel<int>(capacity); }
  sender<int> tx;
  receiver<int> rx;
};

/// One source of each kind. None is ready until make_ready() is called with its index.
struct sources {
  static constexpr int count = 8;

  sources() {
    std::tie(out, out_reader) = make_channel<std::unique_ptr<int>>(1);
    out.try_send(nullptr).value();
    std::tie(news, news_reader) = make_broadcast<int>(4);
    std::tie(level, level_reader) = make_watch(0);
  }

  auto cases() {
    return select_in_order(in.rx.recv(), out.send_from(parcel), news_reader.recv(),
                           level_reader.recv(), lock.scoped_lock(), permits.scoped_acquire(2),
                           flag.wait(), answer);
  }

  void make_ready(int index) {
    if (index == 0) in.tx.try_send(10).value();
    if (index == 1) out_reader.try_recv().value();
    if (index == 2) news.send(12).value();
    if (index == 3) level.send(13).value();
    if (index == 4) locked.unlock();
    if (index == 5) held.release();
    if (index == 6) flag.set();
    if (index == 7) question.set_value(17);
  }

  /// Every source must have been made ready. The winner's guard or permit must still be held.
  void check_only_effect_is(int winner) {
    CHECK(in.rx.size() == (winner == 0 ? 0 : 1));
    CHECK(out.size() == (winner == 1 ? 1 : 0));
    CHECK(parcel.has_value() == (winner != 1));
    CHECK((!parcel || *parcel != nullptr));
    CHECK(news_reader.try_recv().has_value() == (winner != 2));
    CHECK(level_reader.try_recv().has_value() == (winner != 3));
    const result<mutex::guard> relocked = lock.try_lock();
    CHECK(relocked.has_value() == (winner != 4));
    CHECK(permits.available() == (winner == 5 ? 0 : 2));
    CHECK(answer.state()->is_observed() == (winner == 7));
  }

  int_channel in{1};
  sender<std::unique_ptr<int>> out;
  receiver<std::unique_ptr<int>> out_reader;
  std::optional<std::unique_ptr<int>> parcel = std::make_unique<int>(11);
  broadcast_sender<int> news;
  broadcast_receiver<int> news_reader;
  watch_sender<int> level;
  watch_receiver<int> level_reader;
  mutex lock;
  mutex::guard locked = lock.try_lock().value();
  semaphore permits{2};
  semaphore::permit held = permits.try_acquire(2).value();
  event flag;
  promise<int> question;
  future<int> answer = question.get_future();
};

TEST_CASE("select: the first case to become ready wins, and the others have no effect") {
  stage tasks(1);
  for (int winner = 0; winner < sources::count; ++winner) {
    CAPTURE(winner);
    sources all;
    auto waiting = tasks.start(all.cases());
    // While the worker is held, the losers stay at their sources, which must pass them over.
    std::atomic<int> step{0};
    auto blocker = tasks.spawn([&] {
      step = 1;
      testing::block_until([&] { return step == 2; });
    });
    testing::block_until([&] { return step == 1; });
    for (int each = 0; each < sources::count; ++each) {
      all.make_ready((winner + each) % sources::count);
    }
    step = 2;
    tasks.block_on(std::move(blocker));
    const auto values = tasks.block_on(std::move(waiting));
    CHECK(chosen(values) == winner);
    all.check_only_effect_is(winner);
  }
}

TEST_CASE("select_in_order: of the cases that are ready, the first wins") {
  stage tasks(1);
  for (int winner = 0; winner < sources::count; ++winner) {
    CAPTURE(winner);
    sources all;
    for (int each = winner; each < sources::count; ++each) all.make_ready(each);
    auto waiting = tasks.start(all.cases());
    const auto values = tasks.block_on(std::move(waiting));
    CHECK(chosen(values) == winner);
    for (int each = 0; each < winner; ++each) all.make_ready(each);
    all.check_only_effect_is(winner);
  }
}

TEST_CASE("select: cancelling it leaves every source as it was") {
  stage tasks(1);
  sources all;
  auto waiting = tasks.start(all.cases());
  CHECK(tasks.dump_tasks().find("a case of a select") != std::string::npos);
  CHECK(stage::withdraw(waiting));
  for (int each = 0; each < sources::count; ++each) all.make_ready(each);
  all.check_only_effect_is(-1);
}

/// The first two cases are never ready, and the last two always are.
task<std::string> choices(int rounds) {
  event never;
  event always;
  always.set();
  std::string made;
  for (int round = 0; round < rounds; ++round) {
    const auto values = co_await select(never.wait(), never.wait(), always.wait(), always.wait());
    made += static_cast<char>('0' + chosen(values));
  }
  co_return made;
}

TEST_CASE("select: ready cases are equally likely, and a seed repeats the choices") {
  // The margin is ten standard deviations. Starting at a random case would give 1200.
  for (const std::string& made : {simulate(1, choices(1600)), stage(1).block_on(choices(1600))}) {
    CHECK(std::ranges::count(made, '2') > 600);
    CHECK(std::ranges::count(made, '3') > 600);
  }
  CHECK(simulate(1, choices(64)) == simulate(1, choices(64)));
  CHECK(simulate(1, choices(64)) != simulate(2, choices(64)));
}

TEST_CASE("select: a timer wins when it is due, and a tick that loses is not consumed") {
  simulate(0, []() -> task<> {
    const time_point start = now();
    interval ticks(10ms);
    event always;
    always.set();
    auto values = co_await select_in_order(ticks.tick(), sleep_for(3ms), always.wait());
    CHECK(chosen(values) == 2);
    always.reset();
    values = co_await select(ticks.tick(), sleep_for(3ms), always.wait());
    CHECK(chosen(values) == 1);
    CHECK(now() == start + 3ms);
    values = co_await select(ticks.tick(), sleep_until(start + 1s), always.wait());
    CHECK(std::get<0>(values) == start + 10ms);

    always.set();
    values = co_await select_in_order(ticks.tick(), sleep_for(0s), always.wait());
    CHECK(chosen(values) == 1);
    co_await sleep_for(10ms);
    values = co_await select_in_order(ticks.tick(), sleep_for(1s), always.wait());
    CHECK(std::get<0>(values) == start + 20ms);
  });
}

TEST_CASE("select: it pairs with another select on a rendezvous channel, and never with itself") {
  stage tasks;
  const int_channel both(0);
  const auto send_or_recv = [&](int value) {
    return select_in_order(both.tx.send(value), both.rx.recv());
  };
  auto first = tasks.start(send_or_recv(1));
  CHECK(!first.is_done());
  auto second = tasks.start(send_or_recv(2));
  CHECK(std::get<1>(tasks.block_on(std::move(first))).value().value() == 2);
  CHECK(chosen(tasks.block_on(std::move(second))) == 0);

  auto third = tasks.start(send_or_recv(3));
  CHECK(both.rx.try_recv().value() == 3);
  CHECK(both.tx.try_send(4).error() == errc::full);
  CHECK(chosen(tasks.block_on(std::move(third))) == 0);

  auto last = tasks.start(send_or_recv(5));
  both.tx.close();
  CHECK(std::get<0>(tasks.block_on(std::move(last))).value().error() == errc::closed);
}

TEST_CASE("select: a request that loses stops holding up the requests behind it") {
  stage tasks;
  semaphore permits(2);
  const semaphore::permit held = permits.try_acquire().value();
  event flag;
  auto large = tasks.start(select(permits.scoped_acquire(2), flag.wait()));
  auto small = tasks.start(permits.scoped_acquire());
  CHECK(!small.is_done());
  flag.set();
  CHECK(tasks.block_on(std::move(small)).count() == 1);
  CHECK(chosen(tasks.block_on(std::move(large))) == 1);
}

struct brittle {
  explicit brittle(bool breaks_when_moved) noexcept : breaks(breaks_when_moved) {}
  // NOLINTNEXTLINE(performance-noexcept-move-constructor,bugprone-exception-escape)
  brittle(brittle&& other) : breaks(other.breaks) {
    if (breaks) throw std::domain_error("move");
  }
  bool breaks;
};

TEST_CASE("select: a move that throws fails the sending select, and the receiving one waits on") {
  stage tasks;
  const auto ends = make_channel<brittle>(0);
  std::optional<brittle> value(std::in_place, true);
  for (const bool is_sender_first : {false, true}) {
    future<std::tuple<std::optional<result<>>>> sending;
    if (is_sender_first) sending = tasks.start(select(ends.first.send_from(value)));
    auto receiving = tasks.start(select(ends.second.recv()));
    if (!is_sender_first) sending = tasks.start(select(ends.first.send_from(value)));
    CHECK_THROWS_AS(tasks.block_on(std::move(sending)), std::domain_error);
    CHECK(ends.first.try_send(brittle(false)).has_value());
    CHECK(std::get<0>(tasks.block_on(std::move(receiving))).value().has_value());
  }
}

TEST_CASE("select: it throws what the chosen case throws") {
  simulate(0, []() -> task<> {
    promise<int> failing;
    const shared_future<int> failed = failing.get_future().share();
    failing.set_exception(std::make_exception_ptr(std::domain_error("failed")));
    std::string message = co_await testing::thrown_by(select(failed));
    CHECK(message == "failed");
    const shared_future<int> empty;
    message = co_await testing::thrown_by(select(empty));
    CHECK(message.find("empty or moved from") != std::string::npos);
    auto ends = make_watch(0);
    message = co_await testing::thrown_by(select(ends.second.recv(), ends.second.recv()));
    CHECK(message.find("already waits") != std::string::npos);
  });
}

TEST_CASE("select: a case that was used before is refused, and does not take effect again") {
  simulate(0, []() -> task<> {
    int_channel numbers(2);
    auto sending = numbers.tx.send(7);
    for (const std::string wanted : {"", "already awaited"}) {
      const std::string message = co_await testing::thrown_by(select(std::move(sending)));
      CHECK(message.empty() == wanted.empty());
      CHECK(message.find(wanted) != std::string::npos);
    }
    CHECK(numbers.rx.try_recv().value() == 7);
    CHECK(!numbers.rx.try_recv());
  });
}

TEST_CASE("select: POSIX's function of that name can still be called unqualified") {
  timeval no_wait{};
  CHECK(select(0, nullptr, nullptr, nullptr, &no_wait) == 0);
}

}  // namespace
