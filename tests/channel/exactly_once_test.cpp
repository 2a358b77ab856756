// Eight senders and eight receivers, whose operations are timed out and cancelled at random.
#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/event.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_any.hpp>

#include "tests/support/stage.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <random>
#include <type_traits>
#include <vector>

using namespace forkline;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t party_size = 8;

// A trivially destructible value is received by a separate code path, so both kinds are tested.
using boxed = std::unique_ptr<std::size_t>;
using plain = std::optional<std::size_t>;

template <class Parcel>
Parcel wrap(std::size_t number) {
  if constexpr (std::is_same_v<Parcel, boxed>) {
    return std::make_unique<std::size_t>(number);
  } else {
    return number;
  }
}

struct side {
  event may_run;
  std::atomic<std::size_t> timeouts{0};
  std::atomic<std::size_t> cancellations{0};
};

struct traffic {
  explicit traffic(std::size_t count) : arrivals(count), per_sender(count / party_size) {}

  std::vector<std::atomic<unsigned char>> arrivals;
  std::size_t per_sender;
  std::atomic<std::size_t> out_of_order{0};
  side senders;
  side receivers;
};

/// Awaits `step` plainly, under a timeout, in a race, or in a task that it cancels. Returns
/// errc::timed_out if the step was cancelled.
template <class Op>
task<awaited<Op>> harass(Op step, side& own, std::minstd_rand& random) {
  co_await own.may_run.wait();
  const auto way = random() % 16;
  if (way < 5) co_return co_await step;
  if (way < 11) {
    auto outcome = co_await timeout(std::chrono::microseconds(random() % 50), step);
    own.timeouts += outcome.error() == errc::timed_out;
    co_return outcome;
  }
  if (way < 15) {
    auto raced = co_await when_any(step, yield());
    if (std::get<0>(raced)) co_return std::move(*std::get<0>(raced));
  } else {
    auto child = spawn(std::move(step));
    co_await yield();
    child.cancel();
    try {
      co_return co_await child;
    } catch (const future_cancelled&) {
    }
  }
  ++own.cancellations;
  co_return errc::timed_out;
}

template <class Parcel>
task<> produce(traffic& all, sender<Parcel> channel, std::size_t seat) {
  std::minstd_rand random(seat + 1);
  for (std::size_t count = 0; count < all.per_sender; ++count) {
    std::optional<Parcel> value(std::in_place, wrap<Parcel>(seat * all.per_sender + count));
    while (value) {
      const auto sent = co_await harass(channel.send_from(value), all.senders, random);
      if (sent.error() != errc::timed_out) sent.value();
    }
  }
}

template <class Parcel>
task<> consume(traffic& all, receiver<Parcel> channel, std::size_t seat) {
  std::minstd_rand random(seat + 100);
  std::array<std::size_t, party_size> lowest_allowed{};
  while (true) {
    const auto received = co_await harass(channel.recv(), all.receivers, random);
    if (received.error() == errc::closed) co_return;
    if (!received) continue;
    const std::size_t number = **received;
    ++all.arrivals[number];
    if (number < std::exchange(lowest_allowed[number / all.per_sender], number + 1)) {
      ++all.out_of_order;
    }
  }
}

/// Stops each side alternately, for long enough that the other side's timeouts expire.
task<> stall(traffic& all) {
  while (true) {
    for (side* victim : {&all.senders, &all.receivers}) {
      victim->may_run.reset();
      co_await sleep_for(300us);
      victim->may_run.set();
      co_await sleep_for(500us);
    }
  }
}

template <class Parcel>
void pass_values(traffic& all, std::size_t workers, std::size_t capacity) {
  INFO(workers << " workers, capacity " << capacity);
  runtime tasks({.workers = workers});
  all.receivers.may_run.set();
  tasks.spawn(stall(all));
  std::vector<future<>> parties;
  {
    const auto [in, out] = make_channel<Parcel>(capacity);
    for (std::size_t seat = 0; seat < party_size; ++seat) {
      parties.push_back(tasks.spawn(consume(all, out, seat)));
      parties.push_back(tasks.spawn(produce(all, in, seat)));
    }
  }
  for (auto& party : parties) tasks.block_on(party);
  CHECK(std::ranges::all_of(all.arrivals, [](const auto& times) { return times == 1; }));
  CHECK(all.out_of_order == 0);
}

constexpr std::array<std::size_t, 3> capacities = {0, 4, unbounded};

}  // namespace

TEST_CASE("values pass exactly once and in each sender's order, however operations are cancelled") {
  for (const std::size_t workers : testing::worker_counts) {
    for (const std::size_t capacity : capacities) {
      traffic of_boxed(4000);
      pass_values<boxed>(of_boxed, workers, capacity);
      traffic of_plain(4000);
      pass_values<plain>(of_plain, workers, capacity);
    }
  }
}

TEST_CASE("a million values pass exactly once and in each sender's order" *
          doctest::test_suite("million")) {
  for (const std::size_t workers : testing::worker_counts) {
    for (const std::size_t capacity : capacities) {
      traffic all(1'000'000);
      pass_values<boxed>(all, workers, capacity);
      CHECK((all.receivers.timeouts > 0 && all.receivers.cancellations > 0));
      if (capacity != unbounded) CHECK((all.senders.timeouts > 0 && all.senders.cancellations > 0));
    }
  }
}
