#include <forkline/future.hpp>
#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <memory>
#include <thread>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

template <class Future>
task<int> borrowing(Future& work) {
  co_return co_await work;
}

task<int> owning(future<int> work) { co_return co_await std::move(work); }

TASK_CASE("a future yields its value once, and a second await names the remedy") {
  future<int> work = spawn(later(value_of(3)));
  const int value = co_await work;
  CHECK(value == 3);
  CHECK(work.is_done());
  CHECK_FALSE(work.is_cancelled());
  CHECK_FALSE(work.cancel());
  std::string thrown = co_await thrown_by(borrowing(work));
  CHECK(mentions(thrown, "already awaited"));
  CHECK(mentions(thrown, "share()"));
  CHECK_THROWS_AS(static_cast<void>(std::move(work).share()), usage_error);

  thrown = co_await thrown_by(future<int>());
  CHECK(mentions(thrown, "empty or moved from"));
}

task<> throw_tracked(counter& live) {
  throw tracked(live);
  co_return;
}

TASK_CASE("a future gives its exception away, so that it is destroyed when the handler exits") {
  counter live = 0;
  future<> work = spawn(throw_tracked(live));
  try {
    co_await work;
  } catch (const tracked&) {
    CHECK(live == 1);
  }
  CHECK(live == 0);
  CHECK_FALSE(work.is_cancelled());
}

ONE_WORKER_CASE("a future that is shared while it is borrowed gives its exception once") {
  future<int> work = spawn(failure("taken"));
  auto borrower = timeout(forever, work);
  const shared_future<int> shared = std::move(work).share();
  std::string thrown = co_await thrown_by(std::move(borrower));
  CHECK(thrown == "taken");
  thrown = co_await thrown_by(shared);
  CHECK(mentions(thrown, "already awaited"));
}

TASK_CASE("a future completes only after the work's function and arguments are destroyed") {
  counter live = 0;
  for (int round = 0; round < 100; ++round) {
    future<> work = spawn([held = tracked(live)](const tracked&) {}, tracked(live));
    co_await work;
    REQUIRE(live == 0);
  }
}

ONE_WORKER_CASE("work that is cancelled before it starts never starts") {
  counter runs = 0;
  future<int> work = spawn(count_run(runs));
  CHECK(work.cancel());
  bool was_told = false;
  try {
    co_await work;
  } catch (const future_cancelled&) {
    was_told = true;
  }
  CHECK(was_told);
  CHECK(work.is_cancelled());
  CHECK(runs == 0);
}

TASK_CASE("running work that is cancelled may still deliver") {
  counter live = 0;
  future<int> work = spawn(hang_then(live, value_of(8)));
  co_await once(live, 1, value_of(0));
  CHECK(work.cancel());
  const int value = co_await work;
  CHECK(value == 8);
  CHECK_FALSE(work.is_cancelled());
}

TASK_CASE("cancelling the waiter of a borrowed future ends only the wait") {
  promise<int> source;
  future<int> work = source.get_future();
  const result<int> early = co_await timeout(1ms, work);
  CHECK(early.error() == errc::timed_out);
  CHECK(source.set_value(2));
  const int value = co_await work;
  CHECK(value == 2);
}

TASK_CASE("cancelling the waiter of an owned future cancels the work and waits for its end") {
  counter live = 0;
  future<int> work = spawn(hang(live));
  co_await once(live, 1, value_of(0));
  const result<int> ended = co_await timeout(1ms, std::move(work));
  CHECK(ended.error() == errc::timed_out);
  CHECK(live == 0);
}

ONE_WORKER_CASE("cancelling a long chain of owned futures does not recurse") {
  counter live = 0;
  future<int> head = spawn(hang(live));
  for (std::size_t link = 0; link < scaled(200'000); ++link) {
    co_await yield();
    head = spawn(owning(std::move(head)));
  }
  co_await yield();
  head.cancel();
  co_await thrown_by(std::move(head));
  CHECK(live == 0);
}

TASK_CASE("a spawned task does not inherit its spawner's cancellation") {
  counter gate = 0;
  future<int> inner;
  const auto spawner = [&]() -> task<int> {
    inner = spawn(once(gate, 1, value_of(6)));
    co_await sleep_for(forever);
    co_return 0;
  };
  const result<int> ended = co_await timeout(1ms, spawner());
  CHECK(ended.error() == errc::timed_out);
  gate = 1;
  const int value = co_await inner;
  CHECK(value == 6);
}

TASK_CASE("each waiter of a shared future gets the value, whoever else is cancelled") {
  promise<int> source;
  const shared_future<int> shared = source.get_future().share();
  std::vector<future<int>> waiters(10);
  for (future<int>& waiter : waiters) waiter = spawn(borrowing(shared));
  const result<int> early = co_await timeout(1ms, shared);
  CHECK(early.error() == errc::timed_out);
  waiters.back().cancel();
  CHECK_FALSE(shared.is_done());

  source.set_value(9);
  co_await wait_all(waiters);
  waiters.pop_back();
  for (future<int>& waiter : waiters) {
    CHECK(waiter.is_done());
    const int value = co_await waiter;
    CHECK(value == 9);
  }
}

ONE_WORKER_CASE("a shared future copies its value, and rethrows to everyone") {
  const shared_future<std::shared_ptr<int>> shared = spawn(std::make_shared<int, int>, 1).share();
  const std::shared_ptr<int> first = co_await shared;
  const std::shared_ptr<int> second = co_await shared;
  CHECK(first.use_count() == 3);

  const shared_future<int> failed = spawn(failure("shared")).share();
  for (int round = 0; round < 2; ++round) {
    const std::string thrown = co_await thrown_by(borrowing(failed));
    CHECK(thrown == "shared");
  }
}

ONE_WORKER_CASE("wait_all outlasts a failure, and cancelling it leaves the work running") {
  counter gate = 0;
  std::vector<future<int>> work;
  work.push_back(spawn(failure("first")));
  work.push_back(spawn(once(gate, 1, value_of(2))));
  const result<> early = co_await timeout(1ms, wait_all(work));
  CHECK(early.error() == errc::timed_out);
  gate = 1;
  co_await wait_all(work);
  CHECK(work[1].is_done());
  const std::string thrown = co_await thrown_by(borrowing(work[0]));
  CHECK(thrown == "first");
  const int value = co_await work[1];
  CHECK(value == 2);
}

ONE_WORKER_CASE("a promise is set once, and a later value stays with its owner") {
  promise<std::unique_ptr<int>> source;
  future<std::unique_ptr<int>> work = source.get_future();
  CHECK_THROWS_WITH_AS(static_cast<void>(source.get_future()), doctest::Contains("twice"),
                       usage_error);
  CHECK_THROWS_AS(source.set_exception(nullptr), usage_error);
  CHECK(source.set_value(std::make_unique<int>(1)));
  auto spare = std::make_unique<int>(2);
  CHECK_FALSE(source.set_value(std::move(spare)));
  CHECK(spare != nullptr);
  CHECK_FALSE(source.set_exception(std::make_exception_ptr(1)));
  const std::unique_ptr<int> box = co_await work;
  CHECK(*box == 1);
}

ONE_WORKER_CASE("a promise passes on an exception, and breaks if it is dropped or replaced") {
  promise<int> source;
  source.set_exception(std::make_exception_ptr(std::runtime_error("set")));
  std::string thrown = co_await thrown_by(source.get_future());
  CHECK(thrown == "set");

  source = promise<int>();
  future<int> replaced = source.get_future();
  source = promise<int>();
  thrown = co_await thrown_by(std::move(replaced));
  CHECK(mentions(thrown, "destroyed before it was set"));
}

TEST_CASE("cancelling a promise's future completes it at once and requests the stop token") {
  promise<int> source;
  future<int> work = source.get_future();
  CHECK_FALSE(source.stop_token().stop_requested());
  CHECK(work.cancel());
  CHECK(work.is_cancelled());
  CHECK(source.stop_token().stop_requested());
  CHECK_FALSE(source.set_value(1));
}

TEST_CASE("a promise that races a cancellation has one winner, which the waiter sees") {
  runtime tasks({.workers = 2});
  for (std::size_t round = 0; round < scaled(20'000); ++round) {
    promise<int> source;
    future<int> work = source.get_future();
    future<int> setter = tasks.spawn([&]() -> int { return source.set_value(1) ? 1 : 0; });
    future<std::string> waiter = tasks.spawn(thrown_by(borrowing(work)));
    for (std::size_t spin = round % 64; spin != 0; --spin) static_cast<void>(now());
    const bool was_cancelled = work.cancel();
    REQUIRE(tasks.block_on(setter) == (was_cancelled ? 0 : 1));
    REQUIRE(tasks.block_on(waiter) == (was_cancelled ? "the awaited work was cancelled" : ""));
  }
}

TEST_CASE("a future works across runtimes, and outlives its own") {
  runtime second({.workers = 1});
  counter live = 0;
  future<int> done;
  future<int> stopped;
  {
    runtime first({.workers = 1});
    CHECK(second.block_on(first.spawn(later(value_of(1)))) == 1);
    done = first.spawn(value_of(2));
    stopped = first.spawn(hang(live));
    block_until([&] { return done.is_done(); });
  }
  CHECK(second.block_on(done) == 2);
  CHECK(stopped.is_cancelled());
  CHECK_FALSE(stopped.cancel());
  CHECK_THROWS_AS(second.block_on(stopped), future_cancelled);
}

TEST_CASE("on_error gets each failure that nobody observed, and nothing else") {
  error_log errors;
  future<int> outlives;
  {
    runtime tasks({.workers = 1, .on_error = errors.handler()});
    counter live = 0;
    tasks.spawn(failure("dropped"));
    tasks.spawn([] { return result<int>(errc::full); });
    outlives = tasks.spawn(failure("dropped after the runtime"));
    tasks.spawn(hang(live)).cancel();
    tasks.spawn(promise<int>().get_future());
    CHECK_THROWS(tasks.block_on(tasks.spawn(failure("observed"))));
    tasks.shutdown();
    REQUIRE(tasks.await_termination(forever));
  }
  outlives = {};
  strings messages = errors.messages();
  std::ranges::sort(messages);
  CHECK(messages == strings{"dropped", "dropped after the runtime", "full"});
}

TEST_CASE("spawn copies an argument that cannot be moved only into its call and its task") {
  struct copy_only {
    copy_only() = default;
    copy_only(const copy_only& other) : copies(other.copies + 1) {}
    int copies = 0;
  };
  runtime tasks({.workers = 1});
  const auto count_copies = [](const copy_only& given) { return given.copies; };
  CHECK(tasks.block_on(tasks.spawn(count_copies, copy_only())) == 2);
}

}  // namespace
}  // namespace forkline::testing
