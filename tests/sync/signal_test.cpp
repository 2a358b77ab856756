// Tests of event, latch and barrier, and of what every primitive promises about its destruction.
#include <doctest/doctest.h>
#include <forkline/barrier.hpp>
#include <forkline/channel.hpp>
#include <forkline/condition_variable.hpp>
#include <forkline/event.hpp>
#include <forkline/latch.hpp>
#include <forkline/watch.hpp>

#include "tests/support/death.hpp"
#include "tests/support/stage.hpp"

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

using namespace forkline;
using testing::is_refused;
using testing::stage;

namespace {

struct crew {
  static constexpr int rounds = 300;

  barrier meeting{4};
  std::array<int, 4> progress{};
  int leaders = 0;
  std::atomic<int> stragglers_seen{0};
};

task<> march(crew& all, std::size_t seat) {
  for (int round = 1; round <= crew::rounds; ++round) {
    all.progress[seat] = round;
    const bool leads = co_await all.meeting.arrive_and_wait();
    if (leads) ++all.leaders;
    for (const int other : all.progress) all.stragglers_seen += other != round;
    co_await all.meeting.arrive_and_wait();
  }
}

task<> call(std::function<void()> step) {
  step();
  co_return;
}

task<> wait_and_destroy(std::unique_ptr<event> signal) {
  co_await signal->wait();
  signal.reset();
}

task<> lock_and_destroy(std::unique_ptr<mutex> lock) {
  (co_await lock->scoped_lock()).unlock();
  lock.reset();
}

}  // namespace

TEST_CASE("set() wakes every waiter, even if reset() follows at once") {
  for (const std::size_t workers : testing::worker_counts) {
    event signal;
    stage tasks(workers);
    std::vector<future<>> waiters(5);
    for (auto& waiter : waiters) waiter = tasks.start(signal.wait());
    CHECK(stage::withdraw(waiters.back()));
    waiters.pop_back();

    signal.set();
    signal.reset();
    for (auto& waiter : waiters) CHECK(!stage::withdraw(waiter));

    CHECK(!signal.is_set());
    auto late = tasks.start(signal.wait());
    CHECK(stage::withdraw(late));
    signal.set();
    CHECK(signal.is_set());
    late = tasks.start(signal.wait());
    CHECK(!stage::withdraw(late));
  }
}

TEST_CASE("a latch opens at zero, and refuses to go below") {
  latch done(3);
  stage tasks;
  done.count_down(2);
  CHECK(is_refused("`count`", [&] { done.count_down(2); }));
  CHECK(done.remaining() == 1);
  auto early = tasks.start(done.wait());
  auto patient = tasks.start(done.wait());
  CHECK(stage::withdraw(early));

  done.count_down();
  CHECK(!stage::withdraw(patient));
  CHECK(done.remaining() == 0);

  latch none(0);
  auto unhindered = tasks.start(none.wait());
  CHECK(!stage::withdraw(unhindered));
}

TEST_CASE("a barrier keeps its parties in step, and names one leader a round") {
  for (const std::size_t workers : testing::worker_counts) {
    crew all;
    stage tasks(workers);
    std::vector<future<>> members(4);
    for (std::size_t seat = 0; seat < 4; ++seat) members[seat] = tasks.spawn(march(all, seat));
    for (auto& member : members) tasks.block_on(member);
    CHECK(all.leaders == crew::rounds);
    CHECK(all.stragglers_seen == 0);
  }
}

TEST_CASE("a cancelled arrival does not count, and a dropped party is not waited for") {
  CHECK(is_refused("`parties`", [] { const barrier nobody(0); }));
  barrier meeting(2);
  stage tasks;
  for (int attempt = 0; attempt < 2; ++attempt) {
    auto alone = tasks.start(meeting.arrive_and_wait());
    CHECK(stage::withdraw(alone));
  }
  auto waiter = tasks.start(meeting.arrive_and_wait());
  meeting.arrive_and_drop();
  CHECK(tasks.block_on(waiter));
  waiter = tasks.start(meeting.arrive_and_wait());
  CHECK(tasks.block_on(waiter));

  meeting.arrive_and_drop();
  CHECK(is_refused("dropped out", [&] { meeting.arrive_and_drop(); }));
  waiter = tasks.start(meeting.arrive_and_wait());
  CHECK(is_refused("dropped out", [&] { return tasks.block_on(waiter); }));
}

TEST_CASE("a notified waiter delivers even if it is cancelled after its primitive is destroyed") {
  mutex lock;
  auto guard = lock.try_lock().value();
  auto changed = std::make_unique<condition_variable>();
  auto signal = std::make_unique<event>();
  auto meeting = std::make_unique<barrier>(2);
  auto channel = make_channel<int>(0);
  auto status = make_watch(0);

  stage tasks(1);
  auto notified = tasks.start(changed->wait(guard));
  auto signalled = tasks.start(signal->wait());
  auto met = tasks.start(meeting->arrive_and_wait());
  auto received = tasks.start(channel.second.recv());
  auto watched = tasks.start(status.second.recv());

  // This runs on the only worker, so that no waiter can resume in between.
  auto steps = tasks.spawn(call([&] {
    changed->notify_one();
    changed.reset();
    signal->set();
    signal.reset();
    meeting->arrive_and_drop();
    meeting.reset();
    channel.first.try_send(7).value();
    channel = {};
    status.first.send(8).value();
    status.first = {};
    for (auto* waiter : {&notified, &signalled}) CHECK(waiter->cancel());
    for (auto* waiter : {&received, &watched}) CHECK(waiter->cancel());
    CHECK(met.cancel());
  }));
  tasks.block_on(steps);
  CHECK(!stage::withdraw(notified));
  CHECK(!stage::withdraw(signalled));
  CHECK(tasks.block_on(met));
  CHECK(tasks.block_on(received).value() == 7);
  CHECK(tasks.block_on(watched).value() == 8);
}

TEST_CASE("a woken waiter may destroy the primitive while its waker and a canceller are inside") {
  for (const std::size_t workers : testing::worker_counts) {
    stage tasks(workers);
    int destroyed = 0;
    for (int round = 0; round < 100; ++round) {
      auto signal = std::make_unique<event>();
      auto lock = std::make_unique<mutex>();
      event& same_signal = *signal;
      auto guard = lock->try_lock().value();
      auto bystander = tasks.start(signal->wait());
      std::array owners = {tasks.spawn(wait_and_destroy(std::move(signal))),
                           tasks.spawn(lock_and_destroy(std::move(lock)))};
      std::atomic<bool> started{false};
      const std::jthread canceller([&] {
        started = true;
        bystander.cancel();
      });
      while (!started) std::this_thread::yield();
      same_signal.set();
      guard.unlock();
      for (auto& owner : owners) {
        tasks.block_on(owner);
        ++destroyed;
      }
    }
    CHECK(destroyed == 200);
  }
}

TEST_CASE("destroying a primitive that has a waiter aborts, and says which") {
  const auto aborts = [](const char* message, const std::function<void(stage&)>& misuse) {
    const auto end = testing::run_in_child([&] {
      stage tasks(1);
      misuse(tasks);
    });
    return end.aborted() && end.said(message);
  };
  CHECK(aborts("an event was destroyed", [](stage& tasks) { tasks.start(event().wait()); }));
  CHECK(aborts("a latch was destroyed", [](stage& tasks) { tasks.start(latch(1).wait()); }));
  CHECK(aborts("a barrier was destroyed",
               [](stage& tasks) { tasks.start(barrier(2).arrive_and_wait()); }));
  CHECK(aborts("a condition_variable was destroyed", [](stage& tasks) {
    mutex lock;
    auto guard = lock.try_lock().value();
    tasks.start(condition_variable().wait(guard));
  }));
  CHECK(aborts("receiver was moved", [](stage& tasks) {
    auto status = make_watch(0);
    tasks.start(status.first.subscribe().recv());
  }));
}
