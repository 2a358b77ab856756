// Awaited sends and receives that complete without waiting. These take a fast path, which is
// compiled separately for each value type.
#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>

#include "tests/support/stage.hpp"

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

using namespace forkline;
using testing::is_refused;
using testing::stage;

namespace {

/// Is trivially destructible, like an int, but its move constructor can throw, and counts moves to
/// a misaligned address.
struct alignas(128) brittle {
  static inline std::atomic<int> throws_for{-1};  // The next move of this number throws.

  explicit brittle(int value) noexcept : number(value) {}
  // NOLINTNEXTLINE(performance-noexcept-move-constructor,bugprone-exception-escape)
  brittle(brittle&& other) : number(other.number) {
    if (int doomed = number; throws_for.compare_exchange_strong(doomed, -1)) {
      throw std::domain_error("move");
    }
    if (reinterpret_cast<std::uintptr_t>(this) % alignof(brittle) != 0) ++misplaced;
    misplaced += other.misplaced;
  }

  int number;
  int misplaced = 0;
};

/// Counts how often it is moved onto the stack of the thread that moves it.
struct bulky {
  static inline std::atomic<int> moves_to_stack{0};

  bulky() = default;
  bulky(bulky&& other) noexcept : bytes(other.bytes) {
    const auto frame = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
    if (reinterpret_cast<std::uintptr_t>(this) - frame < 4 * sizeof(bulky)) ++moves_to_stack;
  }

  std::array<char, 4096> bytes{};
};

/// Fills and drains the channel alternately, so that its two ends cross block boundaries at
/// different places.
template <class T>
task<int> count_in_order(std::size_t capacity, T (*value_of)(int)) {
  const auto ends = make_channel<T>(capacity);
  int sent = 0;
  int received = 0;
  for (const int burst : {1, 15, 17, 256, 1000, 3, 700}) {
    for (int left = burst; left > 0 && ends.first.size() < capacity; --left) {
      const result<> outcome = co_await ends.first.send(value_of(sent++));
      outcome.value();
    }
    while (ends.second.size() > (burst == 17 ? 5U : 0U)) {
      const result<T> value = co_await ends.second.recv();
      if (value.value() != value_of(received++)) co_return -1;
    }
  }
  co_return sent == received ? sent : -1;
}

/// Waits to be cancelled, then tries a send and a receive that are both ready. Returns how many of
/// them threw `cancelled`.
task<int> try_when_cancelled(sender<int> in, receiver<int> out, std::atomic<bool>& is_running) {
  int cut_short = 0;
  is_running = true;
  try {
    co_await sleep_for(testing::forever);
  } catch (const cancelled&) {  // NOLINT(bugprone-empty-catch)
  }
  try {
    (co_await in.send(2)).value();
  } catch (const cancelled&) {
    ++cut_short;
  }
  try {
    static_cast<void>((co_await out.recv()).value());
  } catch (const cancelled&) {
    ++cut_short;
  }
  co_return cut_short;
}

/// `other` waits for `wake`. A woken task goes first however long this one has run, which a spawned
/// one need not.
task<int> awaits_until_it_runs(const future<result<int>>& other, const sender<int>& wake) {
  const auto ends = make_channel<int>(1);
  wake.try_send(0).value();
  int awaits = 0;
  for (; !other.is_done(); awaits += 2) {
    (co_await ends.first.send(0)).value();
    static_cast<void>((co_await ends.second.recv()).value());
  }
  co_return awaits;
}

task<> send_soon(sender<std::string> in, std::string text) {
  co_await sleep_for(std::chrono::milliseconds(1));
  (co_await in.send(std::move(text))).value();
}

task<std::string> reuse_one_receive(std::string first, std::string second) {
  const auto ends = make_channel<std::string>(0);
  auto receive = ends.second.recv();
  auto sending = spawn(send_soon(ends.first, std::move(first)));
  std::string both = (co_await receive).value();
  co_await sending;

  receive = ends.second.recv();
  sending = spawn(send_soon(ends.first, std::move(second)));
  both += (co_await receive).value();
  co_await sending;
  co_return both;
}

task<> receive_twice(receiver<int> out) {
  auto receive = out.recv();
  static_cast<void>((co_await receive).value());
  static_cast<void>((co_await receive).value());
}

}  // namespace

TEST_CASE("awaited values keep their order from block to block") {
  stage tasks;
  for (const auto& [capacity, count] :
       std::array<std::pair<std::size_t, int>, 3>{{{1, 6}, {16, 78}, {unbounded, 1992}}}) {
    const auto as_it_is = [](int number) { return number; };
    const auto padded = [](int number) { return std::string(40, '.') + std::to_string(number); };
    CHECK(tasks.block_on(count_in_order<int>(capacity, as_it_is)) == count);
    CHECK(tasks.block_on(count_in_order<std::string>(capacity, padded)) == count);
  }
}

TEST_CASE("a send that is ready goes to the waiting receiver, and not to the buffer") {
  auto [in, out] = make_channel<int>(4);
  stage tasks;
  CHECK((in.try_send(0) && out.try_recv()));  // Now the buffer has a block, with room.
  auto first = tasks.start(out.recv());
  auto second = tasks.start(out.recv());
  CHECK(tasks.block_on(in.send(1)));
  CHECK(tasks.block_on(in.send(2)));
  REQUIRE(in.size() == 0);
  CHECK(tasks.block_on(first).value() == 1);
  CHECK(tasks.block_on(second).value() == 2);
}

TEST_CASE("a receive that is ready lets the oldest waiting sender in") {
  auto [in, out] = make_channel<int>(1);
  stage tasks;
  CHECK(tasks.block_on(in.send(0)));
  auto first = tasks.start(in.send(1));
  auto second = tasks.start(in.send(2));
  for (const int number : {0, 1, 2}) {
    REQUIRE(out.size() == 1);
    CHECK(tasks.block_on(out.recv()).value() == number);
  }
  CHECK((tasks.block_on(first) && tasks.block_on(second)));
}

TEST_CASE("a channel whose only waiter was cancelled buffers again") {
  auto [in, out] = make_channel<int>(1);
  stage tasks;
  auto receive = tasks.start(out.recv());
  CHECK(stage::withdraw(receive));
  CHECK(tasks.block_on(in.send(1)));
  auto send = tasks.start(in.send(2));
  CHECK(stage::withdraw(send));
  CHECK(tasks.block_on(out.recv()).value() == 1);
  CHECK(out.try_recv().error() == errc::empty);
}

TEST_CASE("a closed channel takes nothing though it has room, and gives what it holds") {
  auto [in, out] = make_channel<int>(4);
  stage tasks;
  CHECK(tasks.block_on(in.send(1)));
  in.close();
  std::optional<int> refused = 2;
  CHECK(tasks.block_on(in.send_from(refused)).error() == errc::closed);
  CHECK(refused == 2);
  CHECK(tasks.block_on(out.recv()).value() == 1);
  CHECK(tasks.block_on(out.recv()).error() == errc::closed);
  CHECK(in.is_closed());
}

TEST_CASE("a move that throws in a ready send or receive leaves the channel as it was") {
  auto [in, out] = make_channel<brittle>(4);
  stage tasks;
  CHECK(in.try_send(brittle(1)));
  std::optional<brittle> second(2);
  brittle::throws_for = 2;
  CHECK_THROWS_AS(static_cast<void>(tasks.block_on(in.send_from(second))), std::domain_error);
  CHECK((second && in.size() == 1));
  CHECK(tasks.block_on(in.send_from(second)));
  CHECK(!second);

  brittle::throws_for = 1;
  CHECK_THROWS_AS(static_cast<void>(tasks.block_on(out.recv())), std::domain_error);
  REQUIRE(out.size() == 2);
  for (const int number : {1, 2}) {
    const auto value = tasks.block_on(out.recv());
    CHECK((value->number == number && value->misplaced == 0));
  }
}

TEST_CASE("a large value does not pass through the worker's stack") {
  auto [in, out] = make_channel<bulky>(0);
  stage tasks;
  std::optional<bulky> value(std::in_place);
  auto send = tasks.start(in.send_from(value));
  bulky::moves_to_stack = 0;
  auto receive = tasks.start(out.recv());
  CHECK(bulky::moves_to_stack == 0);
  CHECK(tasks.block_on(receive));
  CHECK(tasks.block_on(send));
}

TEST_CASE("a cancelled task neither sends nor receives, though both are ready") {
  auto [in, out] = make_channel<int>(4);
  stage tasks;
  CHECK(in.try_send(1));
  std::atomic<bool> is_running{false};
  auto trying = tasks.spawn(try_when_cancelled(in, out, is_running));
  testing::block_until([&] { return is_running.load(); });
  trying.cancel();
  CHECK(tasks.block_on(trying) == 2);
  CHECK(out.try_recv().value() == 1);
  CHECK(out.size() == 0);
}

TEST_CASE("a task is preempted after 128 sends and receives that were ready") {
  auto [in, out] = make_channel<int>(1);
  stage tasks(1);
  const auto other = tasks.start(out.recv());
  CHECK(tasks.block_on(awaits_until_it_runs(other, in)) <= 128 + 2);
}

TEST_CASE("a receive runs once, and one that has waited can be assigned a new one") {
  stage tasks(1);
  const std::string first(40, 'a');
  const std::string second(40, 'b');
  CHECK(tasks.block_on(reuse_one_receive(first, second)) == first + second);

  auto ends = make_channel<int>(2);
  CHECK((ends.first.try_send(1) && ends.first.try_send(2)));
  CHECK(is_refused("already awaited", [&] { tasks.block_on(receive_twice(ends.second)); }));
  CHECK(ends.second.size() == 1);
}
