#include <doctest/doctest.h>
#include <forkline/broadcast.hpp>
#include <forkline/channel.hpp>
#include <forkline/watch.hpp>

#include "tests/support/stage.hpp"

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

using namespace forkline;
using testing::is_refused;
using testing::stage;

namespace {

/// A value that cannot be assigned, is copied when it is moved, may throw when it is copied, and
/// runs a callback when it is destroyed.
struct awkward {
  static inline std::atomic<int> alive{0};
  static inline std::atomic<int> throws_for{-1};  // The next copy of this number throws.
  static inline std::function<void()> on_destruction;

  explicit awkward(int value) : number(value) { ++alive; }
  awkward(const awkward& other) : number(other.number) {
    if (int doomed = number; throws_for.compare_exchange_strong(doomed, -1)) {
      throw std::domain_error("copy");
    }
    ++alive;
  }
  ~awkward() {
    --alive;
    if (on_destruction) on_destruction();
  }

  const int number;
};

using parcel = std::unique_ptr<int>;

parcel wrap(int number) { return std::make_unique<int>(number); }

task<int> follow(broadcast_receiver<int> news) {
  int expected = 0;
  while (true) {
    const auto message = co_await news.recv();
    if (!message) co_return expected;
    expected += static_cast<int>(message->missed);
    if (message->value != expected++) co_return -1;
  }
}

task<> drain_until_stopped(sender<parcel> in, receiver<parcel> out, const bool& stop) {
  while (!stop) {
    (co_await in.send(wrap(0))).value();
    static_cast<void>((co_await out.recv()).value());
  }
}

task<> set_flag(bool& flag) {
  flag = true;
  co_return;
}

}  // namespace

TEST_CASE("a channel works with no runtime, and a refused value stays with its sender") {
  auto [in, out] = make_channel<parcel>(2);
  CHECK(out.try_recv().error() == errc::empty);
  CHECK(in.try_send(wrap(1)));
  CHECK(in.try_send(wrap(2)));
  parcel third = wrap(3);
  CHECK(in.try_send(std::move(third)).error() == errc::full);
  CHECK((in.size() == 2 && out.capacity() == 2));
  out.close();
  CHECK(in.is_closed());
  // NOLINTBEGIN(bugprone-use-after-move)
  CHECK(in.try_send(std::move(third)).error() == errc::closed);
  CHECK(third != nullptr);
  // NOLINTEND(bugprone-use-after-move)
  CHECK(*out.try_recv().value() == 1);
  CHECK(*out.try_recv().value() == 2);
  CHECK(out.try_recv().error() == errc::closed);
}

TEST_CASE("a buffer of any capacity keeps its order as it fills, drains and wraps") {
  for (const std::size_t capacity : std::array<std::size_t, 5>{1, 16, 300, 20000, unbounded}) {
    auto [in, out] = make_channel<int>(capacity);
    int sent = 0;
    int received = 0;
    bool in_order = true;
    for (const int burst : {1, 15, 17, 256, 20001, 3, 700}) {
      for (int left = burst; left > 0 && in.try_send(sent); --left) ++sent;
      in_order &= in.size() == static_cast<std::size_t>(sent - received) && in.size() <= capacity;
      while (out.size() > (burst == 17 ? 5U : 0U)) in_order &= *out.try_recv() == received++;
    }
    CHECK(in_order);
    CHECK(received == sent);
    CHECK(sent >= (capacity == unbounded ? 20993 : 6));
  }
}

TEST_CASE("a buffer honours the alignment of its values") {
  struct alignas(256) aligned {
    aligned() = default;
    aligned(aligned&& other) noexcept
        : was_misplaced(other.was_misplaced || reinterpret_cast<std::uintptr_t>(this) % 256 != 0) {}
    bool was_misplaced = false;
  };
  auto [in, out] = make_channel<aligned>(unbounded);
  for (int count = 0; count < 20; ++count) CHECK(in.try_send(aligned()));
  for (int count = 0; count < 20; ++count) CHECK(!out.try_recv()->was_misplaced);
}

TEST_CASE("waiting senders are notified in order, and a cancelled one keeps its value") {
  for (const std::size_t capacity : {0U, 1U}) {
    auto [in, out] = make_channel<parcel>(capacity);
    stage tasks;
    if (capacity == 1) CHECK(in.try_send(wrap(0)));
    std::array<std::optional<parcel>, 4> values = {wrap(1), wrap(2), wrap(3), wrap(4)};
    std::array<future<result<>>, 4> sends;
    for (std::size_t at = 0; at < 4; ++at) sends[at] = tasks.start(in.send_from(values[at]));
    CHECK(in.try_send(wrap(5)).error() == errc::full);
    CHECK(stage::withdraw(sends[1]));
    CHECK(**values[1] == 2);

    CHECK(*out.try_recv().value() == (capacity == 1 ? 0 : 1));
    CHECK(*out.try_recv().value() == (capacity == 1 ? 1 : 3));
    in.close();
    CHECK((tasks.block_on(sends[0]) && !values[0]));
    CHECK((tasks.block_on(sends[2]) && !values[2]));
    CHECK(tasks.block_on(sends[3]).error() == errc::closed);
    CHECK(**values[3] == 4);
    if (capacity == 1) CHECK(*out.try_recv().value() == 3);
    CHECK(out.try_recv().error() == errc::closed);
  }
}

TEST_CASE("waiting receivers are notified in order, until the last sender goes") {
  for (const std::size_t capacity : std::array<std::size_t, 3>{0, 1, unbounded}) {
    auto [in, out] = make_channel<parcel>(capacity);
    stage tasks;
    std::array<future<result<parcel>>, 4> receives;
    for (auto& receive : receives) receive = tasks.start(out.recv());
    CHECK(stage::withdraw(receives[0]));
    CHECK(in.try_send(wrap(1)));
    sender<parcel> copy = in;
    in = {};
    CHECK(copy.try_send(wrap(2)));
    copy = {};
    CHECK(*tasks.block_on(receives[1]).value() == 1);
    CHECK(*tasks.block_on(receives[2]).value() == 2);
    CHECK(tasks.block_on(receives[3]).error() == errc::closed);
  }
}

TEST_CASE("the last receiver to go fails waiting sends and destroys what is buffered") {
  auto [in, out] = make_channel<awkward>(1);
  stage tasks;
  CHECK(in.try_send(awkward(1)));
  std::optional<awkward> second(2);
  auto send = tasks.start(in.send_from(second));
  CHECK(awkward::alive == 2);
  out = {};
  CHECK(awkward::alive == 1);
  CHECK(tasks.block_on(send).error() == errc::closed);
}

TEST_CASE("a move that throws fails its own send or receive, and costs no other value") {
  for (const std::size_t capacity : {0U, 1U}) {
    auto [in, out] = make_channel<awkward>(capacity);
    stage tasks;
    auto receive = tasks.start(out.recv());
    awkward::throws_for = 1;
    CHECK_THROWS_AS(static_cast<void>(in.try_send(awkward(1))), std::domain_error);
    CHECK(in.try_send(awkward(2)));
    CHECK(tasks.block_on(receive)->number == 2);

    if (capacity == 1) CHECK(in.try_send(awkward(3)));
    std::optional<awkward> doomed(4);
    std::optional<awkward> sound(5);
    auto failing = tasks.start(in.send_from(doomed));
    auto passing = tasks.start(in.send_from(sound));
    if (capacity == 1) {
      awkward::throws_for = 3;
      CHECK_THROWS_AS(static_cast<void>(out.try_recv()), std::domain_error);
    }
    awkward::throws_for = 4;
    if (capacity == 1) CHECK(out.try_recv()->number == 3);
    CHECK(out.try_recv()->number == 5);
    CHECK_THROWS_AS(static_cast<void>(tasks.block_on(failing)), std::domain_error);
    CHECK(tasks.block_on(passing));
    CHECK((doomed && !sound));
  }
  CHECK(awkward::alive == 0);
}

TEST_CASE("a value's destructor may use its channel, even to refill the place that it left") {
  auto ends = make_channel<awkward>(unbounded);
  constexpr int refills = 100;  // Enough to fill several blocks.
  CHECK(ends.first.try_send(awkward(-2)));
  bool done = false;
  awkward::on_destruction = [&] {
    if (std::exchange(done, true)) return;
    for (int number = 0; number < refills; ++number) {
      CHECK(ends.first.try_send(awkward(number)));
      CHECK(ends.second.try_recv()->number == number);
    }
  };
  CHECK(ends.second.try_recv()->number == -2);
  awkward::on_destruction = nullptr;
  CHECK(done);
  CHECK(awkward::alive == 0);
}

TEST_CASE("a channel that is always ready does not keep other tasks from the only worker") {
  auto [in, out] = make_channel<parcel>(1);
  stage tasks(1);
  bool stop = false;
  auto busy = tasks.spawn(drain_until_stopped(in, out, stop));
  auto stopper = tasks.spawn(set_flag(stop));
  tasks.block_on(busy);
  CHECK(stop);
}

TEST_CASE("an empty end or an empty optional is a usage_error") {
  CHECK(is_refused("moved from", [] { return sender<int>().send(1); }));
  CHECK(is_refused("moved from", [] { return receiver<int>().try_recv(); }));
  CHECK(is_refused("moved from", [] { return broadcast_receiver<int>().recv(); }));
  CHECK(is_refused("moved from", [] { return watch_sender<int>().send(1); }));
  CHECK(sender<int>().is_closed());

  auto ends = make_channel<parcel>(1);
  stage tasks;
  std::optional<parcel> nothing;
  auto send = tasks.start(ends.first.send_from(nothing));
  CHECK(is_refused("empty optional", [&] { return tasks.block_on(send); }));
}

TEST_CASE("a broadcast gives each receiver every value, or tells it how many it missed") {
  CHECK(is_refused("`capacity`", [] { return make_broadcast<int>(0); }));
  CHECK(is_refused("`capacity`", [] { return make_broadcast<int>(unbounded); }));

  auto [news, slow] = make_broadcast<int>(3);
  CHECK(news.send(0));
  auto quick = slow;
  auto late = news.subscribe();
  CHECK(news.receiver_count() == 3);
  CHECK(late.try_recv().error() == errc::empty);
  for (int number = 1; number < 8; ++number) {
    const auto message = quick.try_recv().value();
    CHECK((message.value == number - 1 && message.missed == 0));
    CHECK(news.send(number));
  }
  CHECK(late.try_recv()->missed == 4);
  news.close();
  CHECK(news.send(8).error() == errc::closed);
  for (const int number : {5, 6, 7}) {
    const auto message = slow.try_recv().value();
    CHECK((message.value == number && message.missed == (number == 5 ? 5U : 0U)));
  }
  CHECK(slow.try_recv().error() == errc::closed);
}

TEST_CASE("what the receivers of a racing broadcast get and miss adds up to what was sent") {
  for (const std::size_t workers : testing::worker_counts) {
    auto [news, first] = make_broadcast<int>(8);
    stage tasks(workers);
    std::array<future<int>, 4> followers;
    for (auto& follower : followers) follower = tasks.spawn(follow(first));
    for (int number = 0; number < 5000; ++number) news.send(number).value();
    news = {};
    for (auto& follower : followers) CHECK(tasks.block_on(follower) == 5000);
  }
}

TEST_CASE("a watch yields only the latest value, once, and a cancelled wait takes nothing") {
  auto [status, seen] = make_watch(1);
  stage tasks;
  CHECK(seen.latest() == 1);
  auto wait = tasks.start(seen.recv());
  CHECK(is_refused("copy of its own", [&watcher = seen] { return watcher.try_recv(); }));
  CHECK(stage::withdraw(wait));

  wait = tasks.start(seen.recv());
  CHECK(status.send(2));
  CHECK(tasks.block_on(wait).value() == 2);
  CHECK((status.send(3) && status.send(4)));
  CHECK(status.subscribe().try_recv().error() == errc::empty);
  CHECK(seen.try_recv().value() == 4);

  wait = tasks.start(seen.recv());
  status = {};
  CHECK(tasks.block_on(wait).error() == errc::closed);
  CHECK(seen.latest() == 4);
}

TEST_CASE("a watch keeps a value whose copy threw, and destroys old ones with no lock held") {
  auto ends = make_watch(awkward(1));
  int looks = 0;
  awkward::on_destruction = [&] { looks += ends.first.subscribe().is_closed() ? 0 : 1; };
  CHECK(ends.first.send(awkward(2)));
  awkward::on_destruction = nullptr;
  CHECK(looks == 2);  // The argument, and the value that it replaced.

  awkward::throws_for = 2;
  CHECK_THROWS_AS(static_cast<void>(ends.second.try_recv()), std::domain_error);
  CHECK(ends.second.try_recv()->number == 2);
}
