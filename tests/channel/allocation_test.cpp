#include <doctest/doctest.h>
#include <forkline/barrier.hpp>
#include <forkline/channel.hpp>
#include <forkline/condition_variable.hpp>
#include <forkline/mutex.hpp>
#include <forkline/spawn.hpp>

#include "tests/support/allocator.hpp"
#include "tests/support/stage.hpp"

#include <cstddef>
#include <new>

using namespace forkline;
using testing::heap;

namespace {

struct meeting_place {
  barrier meeting{2};
  mutex lock;
  condition_variable changed;
  int turn = 0;
  int steps = 0;
  std::pair<sender<int>, receiver<int>> channel = make_channel<int>(20);
};

/// A task that is preempted takes a block from its worker's cache, and on a slow machine that can
/// happen at any await. This has both partners preempted at once, so that the cache has two.
task<> be_preempted(meeting_place& shared) {
  const int own_step = ++shared.steps;
  while (shared.steps == own_step) {
    const auto guard = co_await shared.lock.scoped_lock();
  }
  ++shared.steps;
}

/// Returns how often the worker allocated while this task and its partner waited for each other.
task<std::ptrdiff_t> alternate(meeting_place& shared, int seat) {
  co_await be_preempted(shared);
  co_await shared.meeting.arrive_and_wait();
  const std::ptrdiff_t before = heap.allocations;
  for (int round = 0; round < 50; ++round) {
    for (int count = 0; count < 33; ++count) {
      if (seat == 0) (co_await shared.channel.first.send(count)).value();
      if (seat == 1) (co_await shared.channel.second.recv()).value();
    }
    auto guard = co_await shared.lock.scoped_lock();
    co_await shared.changed.wait(guard, [&] { return shared.turn == seat; });
    shared.turn = 1 - seat;
    shared.changed.notify_one();
    co_await yield();
  }
  co_return heap.allocations - before;
}

}  // namespace

TEST_CASE("waiting allocates nothing, and neither does a small bounded channel once it is made") {
  meeting_place shared;
  runtime tasks({.workers = 1});
  auto first = tasks.spawn(alternate(shared, 0));
  auto second = tasks.spawn(alternate(shared, 1));
  CHECK(tasks.block_on(first) == 0);
  CHECK(tasks.block_on(second) == 0);
}

TEST_CASE("a channel that cannot grow throws from that send, and keeps what it has") {
  auto [in, out] = make_channel<int>(unbounded);
  int sent = 0;
  CHECK(in.try_send(sent++));
  heap.fail_after(0);
  try {
    while (in.try_send(sent)) ++sent;
  } catch (const std::bad_alloc&) {
  }
  heap.recover();
  CHECK(in.try_send(sent++));
  int received = 0;
  while (out.try_recv().value_or(-1) == received) ++received;
  CHECK(received == sent);
}

TEST_CASE("an unbounded channel gives back the memory of a burst") {
  const auto blocks_held = [start = heap.allocations - heap.releases] {
    return heap.allocations - heap.releases - start;
  };
  auto [in, out] = make_channel<int>(unbounded);
  for (int count = 0; count < 200'000; ++count) in.try_send(count).value();
  const std::ptrdiff_t at_peak = blocks_held();
  while (out.try_recv()) {
  }
  CHECK(blocks_held() < at_peak / 10);
}
