// Selects that race each other, plain waits, timers and cancellation. Every value must arrive once,
// and every permit come back.
#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/promise.hpp>
#include <forkline/select.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>

#include "tests/support/runtime.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <tuple>
#include <vector>

using namespace forkline;
using namespace std::chrono_literals;

namespace {

using parcel = std::unique_ptr<std::size_t>;

struct market {
  explicit market(std::size_t parcels) : arrivals(parcels) {}

  void count(const result<parcel>& received) {
    if (received) ++arrivals.at(**received);
  }

  std::pair<sender<parcel>, receiver<parcel>> direct = make_channel<parcel>(0);
  std::pair<sender<parcel>, receiver<parcel>> buffered = make_channel<parcel>(1);
  semaphore permits{1};
  std::vector<std::atomic<int>> arrivals;
};

/// Sends or receives on either channel, unless the semaphore, a timer or `other` is ready first.
task<> trade_once(market& shared, std::optional<parcel>& offer, shared_future<void> other) {
  const auto values =
      co_await select(shared.direct.first.send_from(offer), shared.direct.second.recv(),
                      shared.buffered.first.send_from(offer), shared.buffered.second.recv(),
                      shared.permits.scoped_acquire(), sleep_for(20us), other);
  if (std::get<1>(values)) shared.count(*std::get<1>(values));
  if (std::get<3>(values)) shared.count(*std::get<3>(values));
  if (std::get<4>(values)) co_await yield();  // Others must wait for the permit.
}

/// Sends the parcels from `first` to `last`. A third of its selects are cancelled.
task<> trade(market& shared, std::size_t first, std::size_t last) {
  std::size_t round = 0;
  for (std::size_t number = first; number != last; ++number) {
    std::optional<parcel> offer = std::make_unique<std::size_t>(number);
    while (offer) {
      promise<> other;
      future<void> attempt = spawn(trade_once(shared, offer, other.get_future().share()));
      for (std::size_t turn = ++round % 4; turn != 0; --turn) co_await yield();
      if (round % 5 == 0) other.set_value();
      if (round % 3 == 0) attempt.cancel();
      co_await detail::done_wait(attempt.state());
    }
  }
}

/// Receives with a plain wait. It pauses, so that the selects also meet each other.
task<> buy(market& shared, receiver<parcel> from) {
  while (true) {
    const result<parcel> received = co_await from.recv();
    if (!received) co_return;
    shared.count(received);
    co_await sleep_for(100us);
  }
}

task<> run_market(std::size_t parcels_each) {
  constexpr std::size_t traders = 4;
  market shared(traders * parcels_each);
  std::array buyers{spawn(buy(shared, shared.direct.second)),
                    spawn(buy(shared, shared.buffered.second))};
  std::vector<future<void>> trading;
  trading.reserve(traders);
  for (std::size_t index = 0; index < traders; ++index) {
    trading.push_back(spawn(trade(shared, index * parcels_each, (index + 1) * parcels_each)));
  }
  for (future<void>& each : trading) co_await each;
  shared.direct.first.close();
  shared.buffered.first.close();
  for (future<void>& each : buyers) co_await each;
  CHECK(std::ranges::all_of(shared.arrivals, [](int times) { return times == 1; }));
  CHECK(shared.permits.available() == 1);
}

TEST_CASE("select: racing and cancelled selects deliver every value once") {
  testing::on_each_size([] { return run_market(testing::scaled(2000)); });
  for (std::uint64_t seed = 0; seed < testing::scaled(400); ++seed) {
    CAPTURE(seed);
    simulate(seed, run_market(8));
  }
}

/// Only the other task can complete each select, so a missed pairing is a deadlock. The two list
/// the channels in opposite orders.
task<int> exchange(sender<int> out, receiver<int> in, std::size_t rounds) {
  int sent = 0;
  for (std::size_t round = 0; round < rounds; ++round) {
    const auto values = co_await select_in_order(out.send(0), in.recv());
    if (std::get<0>(values)) ++sent;
  }
  co_return sent;
}

task<> run_exchange(std::size_t rounds) {
  const auto there = make_channel<int>(0);
  const auto back = make_channel<int>(0);
  future<int> peer = spawn(exchange(there.first, back.second, rounds));
  const int sent = co_await exchange(back.first, there.second, rounds);
  const int received = co_await peer;
  CHECK(sent + received == rounds);
}

TEST_CASE("select: two selects on opposite ends of rendezvous channels always pair up") {
  testing::on_each_size([] { return run_exchange(testing::scaled(20'000)); });
  for (std::uint64_t seed = 0; seed < 20; ++seed) simulate(seed, run_exchange(10));
}

}  // namespace
