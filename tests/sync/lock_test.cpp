#include <doctest/doctest.h>
#include <forkline/condition_variable.hpp>
#include <forkline/mutex.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/shared_mutex.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/unbounded.hpp>
#include <forkline/when_any.hpp>

#include "tests/support/death.hpp"
#include "tests/support/stage.hpp"

#include <atomic>
#include <chrono>
#include <memory>
#include <stdexcept>
#include <vector>

using namespace forkline;
using namespace std::chrono_literals;
using testing::is_refused;
using testing::stage;

namespace {

template <class Guard>
constexpr bool temporary_can_be_tested = requires { bool(std::declval<result<Guard>>()); };

static_assert(temporary_can_be_tested<int>);
static_assert(!temporary_can_be_tested<mutex::guard>);
static_assert(!temporary_can_be_tested<shared_mutex::guard>);
static_assert(!temporary_can_be_tested<shared_mutex::shared_guard>);
static_assert(!temporary_can_be_tested<semaphore::permit>);

template <class Lock>
bool is_locked(Lock& lock) {
  const auto attempt = lock.try_lock();
  return !attempt;
}

struct contest {
  static constexpr int rounds = 300;
  static constexpr std::size_t permits = 3;

  mutex exclusive;
  int count = 0;
  shared_mutex shared;
  int written = 0;
  semaphore limit{permits};
  std::atomic<std::size_t> inside{0};
  std::atomic<int> violations{0};
};

/// Abandons each wait after a short time, and tries again.
task<> compete(contest& arena, std::size_t seat) {
  for (int won = 0; won < contest::rounds;) {
    const auto raced = co_await when_any(arena.exclusive.scoped_lock(), yield());
    if (!std::get<0>(raced)) continue;
    const int before = arena.count;
    if (++won % 4 == 0) co_await yield();
    arena.count = before + 1;
  }
  for (int won = 0; won < contest::rounds;) {
    const auto permit = co_await timeout(20us, arena.limit.scoped_acquire(1 + seat % 3));
    if (!permit) continue;
    const auto inside = arena.inside += permit->count();
    if (inside > contest::permits) ++arena.violations;
    if (++won % 4 == 0) co_await yield();
    arena.inside -= permit->count();
  }
  for (int round = 0; round < contest::rounds; ++round) {
    if (seat % 2 == 0) {
      const auto writing = co_await arena.shared.scoped_lock();
      ++arena.written;
      co_await yield();
      ++arena.written;
    } else {
      const auto reading = co_await arena.shared.scoped_lock_shared();
      if (arena.written % 2 != 0) ++arena.violations;
    }
  }
}

struct monitor {
  /// Starts a wait on `changed`. `guard` holds the mutex, except while that wait is in progress.
  future<> start_waiter(stage& tasks, mutex::guard& guard) {
    guard = lock.try_lock().value();
    return tasks.start(changed.wait(guard));
  }

  mutex lock;
  condition_variable changed;
  int turn = 0;
};

task<> take_turns(monitor& shared, int seat, int seats, int turns) {
  while (true) {
    auto guard = co_await shared.lock.scoped_lock();
    const auto mine = [&] { return shared.turn % seats == seat || shared.turn == turns; };
    const auto waited = co_await timeout(50us, shared.changed.wait(guard, mine));
    if (shared.turn == turns) co_return;
    if (!waited) continue;
    ++shared.turn;
    shared.changed.notify_all();
  }
}

}  // namespace

TEST_CASE("a guard holds its mutex until it is unlocked, assigned to or destroyed") {
  mutex first;
  mutex second;
  {
    auto guard = first.try_lock().value();
    const auto again = first.try_lock();
    CHECK(again.error() == std::errc::resource_unavailable_try_again);
    guard = second.try_lock().value();
    CHECK(!is_locked(first));
    const mutex::guard moved = std::move(guard);
    guard.unlock();  // NOLINT(bugprone-use-after-move)
    CHECK(!guard.owns_lock());
    CHECK(moved.owns_lock());
    CHECK(is_locked(second));
  }
  CHECK(!is_locked(second));
}

TEST_CASE("a mutex goes to its waiters in order, past cancelled ones, and nobody overtakes") {
  for (const std::size_t workers : testing::worker_counts) {
    mutex lock;
    stage tasks(workers);
    auto guard = lock.try_lock().value();
    std::vector<future<mutex::guard>> waiters(7);
    for (auto& waiter : waiters) waiter = tasks.start(lock.scoped_lock());
    for (const std::size_t index : {0U, 3U, 6U}) CHECK(stage::withdraw(waiters[index]));
    waiters.push_back(tasks.start(lock.scoped_lock()));

    for (const std::size_t index : {1U, 2U, 4U, 5U, 7U}) {
      CHECK(!waiters[index].is_done());
      guard.unlock();
      CHECK(is_locked(lock));
      guard = tasks.block_on(waiters[index]);
    }
    guard.unlock();
    CHECK(!is_locked(lock));
  }
}

TEST_CASE("a mutex works across two runtimes, and outlives the one whose waiter is shut down") {
  mutex lock;
  stage lasting;
  auto guard = lock.try_lock().value();
  future<mutex::guard> first;
  future<mutex::guard> second;
  {
    stage brief;
    first = brief.start(lock.scoped_lock());
    second = lasting.start(lock.scoped_lock());
  }
  CHECK(first.is_cancelled());
  guard.unlock();
  CHECK(lasting.block_on(second).owns_lock());
}

TEST_CASE("a semaphore grants a large request before the small ones behind it") {
  semaphore limit(3);
  stage tasks;
  auto held = limit.try_acquire(2).value();
  auto large = tasks.start(limit.scoped_acquire(3));
  auto small = tasks.start(limit.scoped_acquire());
  const auto overtaking = limit.try_acquire();
  CHECK(!overtaking);
  CHECK(limit.available() == 1);
  CHECK(limit.try_acquire(0).value().count() == 0);

  SUBCASE("once the permits are back") {
    held.release();
    CHECK(limit.available() == 0);
    CHECK(tasks.block_on(large).count() == 3);
  }
  SUBCASE("unless it is cancelled, which lets them go") { CHECK(stage::withdraw(large)); }

  CHECK(tasks.block_on(small).count() == 1);
  held.release();
  CHECK(limit.available() == 3);
}

TEST_CASE("asking for more permits than could ever exist is a usage_error that names the field") {
  semaphore limit(2);
  CHECK(is_refused("`count`", [&] { return limit.scoped_acquire(3); }));
  CHECK(is_refused("`count`", [&] { return limit.try_acquire(unbounded); }));
  CHECK(is_refused("`permits`", [] { return semaphore(unbounded).available(); }));
  CHECK(limit.available() == 2);

  semaphore vast(semaphore::max_permits);
  CHECK(vast.try_acquire(semaphore::max_permits).value().count() == semaphore::max_permits);
  CHECK(vast.available() == semaphore::max_permits);
}

TEST_CASE("readers share a shared_mutex, but wait behind a writer that came first") {
  shared_mutex lock;
  stage tasks;
  auto reading = lock.try_lock_shared().value();
  CHECK(lock.try_lock_shared().value().owns_lock());
  CHECK(is_locked(lock));

  auto writer = tasks.start(lock.scoped_lock());
  auto first = tasks.start(lock.scoped_lock_shared());
  auto second = tasks.start(lock.scoped_lock_shared());
  const auto overtaking = lock.try_lock_shared();
  CHECK(!overtaking);

  SUBCASE("until it has written") {
    reading.unlock();
    const auto writing = tasks.block_on(writer);
    CHECK(!first.is_done());
  }
  SUBCASE("until it is cancelled") { CHECK(stage::withdraw(writer)); }

  const auto one = tasks.block_on(first);
  const auto other = tasks.block_on(second);
  CHECK((one.owns_lock() && other.owns_lock()));
}

TEST_CASE("waiters that give up at any moment lose no lock or permit, and break no exclusion") {
  for (const std::size_t workers : testing::worker_counts) {
    contest arena;
    stage tasks(workers);
    std::vector<future<>> players(6);
    for (std::size_t seat = 0; seat < 6; ++seat) players[seat] = tasks.spawn(compete(arena, seat));
    for (auto& player : players) tasks.block_on(player);
    CHECK(arena.count == 6 * contest::rounds);
    CHECK(arena.written == 6 * contest::rounds);
    CHECK(arena.violations == 0);
    CHECK(arena.limit.available() == contest::permits);
  }
}

TEST_CASE("a condition variable notifies in order, past a cancelled waiter") {
  monitor shared;
  std::vector<mutex::guard> guards(4);
  stage tasks;
  shared.changed.notify_all();
  std::vector<future<>> waiters(4);
  for (std::size_t at = 0; at < 4; ++at) waiters[at] = shared.start_waiter(tasks, guards[at]);

  CHECK(stage::withdraw(waiters[0]));
  guards[0].unlock();
  shared.changed.notify_one();
  tasks.block_on(waiters[1]);
  guards[1].unlock();
  CHECK(!is_locked(shared.lock));

  shared.changed.notify_all();
  for (const std::size_t at : {2U, 3U}) {
    tasks.block_on(waiters[at]);
    CHECK(is_locked(shared.lock));
    guards[at].unlock();
  }
}

TEST_CASE("a cancelled condition variable wait completes only once it holds the mutex again") {
  monitor shared;
  mutex::guard guard;
  stage tasks;
  auto waiter = shared.start_waiter(tasks, guard);
  auto other = shared.lock.try_lock().value();

  bool notified = false;
  SUBCASE("as cancelled") {}
  SUBCASE("normally, if it had taken a notification") {
    notified = true;
    shared.changed.notify_one();
  }
  waiter.cancel();
  tasks.block_on(yield());
  CHECK(!waiter.is_done());
  other.unlock();
  CHECK(stage::withdraw(waiter) == !notified);
  CHECK(is_locked(shared.lock));
  guard.unlock();
  CHECK(!is_locked(shared.lock));
}

TEST_CASE("a predicate's exception reaches the waiter, and an empty guard is refused") {
  monitor shared;
  stage tasks;
  auto guard = shared.lock.try_lock().value();
  auto waiter = tasks.start(shared.changed.wait(guard, [calls = 0]() mutable {
    if (++calls == 2) throw std::domain_error("second look");
    return false;
  }));
  shared.changed.notify_one();
  CHECK_THROWS_AS(tasks.block_on(waiter), std::domain_error);
  CHECK(is_locked(shared.lock));

  guard.unlock();
  waiter = tasks.start(shared.changed.wait(guard));
  CHECK(is_refused("holds no lock", [&] { tasks.block_on(waiter); }));
}

TEST_CASE("tasks whose waits on a condition variable time out miss no change of state") {
  for (const std::size_t workers : testing::worker_counts) {
    monitor shared;
    stage tasks(workers);
    std::vector<future<>> players(4);
    for (int seat = 0; auto& player : players) {
      player = tasks.spawn(take_turns(shared, seat++, 4, 1000));
    }
    for (auto& player : players) tasks.block_on(player);
    CHECK(shared.turn == 1000);
  }
}

TEST_CASE("destroying a lock that is held aborts, and says which") {
  const auto aborts = [](auto make, auto take, const char* message) {
    const auto end = testing::run_in_child([&] {
      auto lock = make();
      const auto held = take(*lock);
      lock.reset();
    });
    return end.aborted() && end.said(message);
  };
  CHECK(aborts([] { return std::make_unique<mutex>(); }, [](auto& lock) { return lock.try_lock(); },
               "a mutex was destroyed"));
  CHECK(aborts([] { return std::make_unique<shared_mutex>(); },
               [](auto& lock) { return lock.try_lock_shared(); }, "a shared_mutex was destroyed"));
  CHECK(aborts([] { return std::make_unique<semaphore>(2); },
               [](auto& lock) { return lock.try_acquire(); }, "a semaphore was destroyed"));
}
