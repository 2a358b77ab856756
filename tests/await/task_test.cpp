#include <forkline/spawn.hpp>
#include <forkline/task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <coroutine>
#include <functional>
#include <memory>
#include <thread>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

ONE_WORKER_CASE("a task does nothing until it is awaited") {
  counter runs = 0;
  task<int> work = count_run(runs);
  co_await yield();
  CHECK(runs == 0);
  const int value = co_await work;
  CHECK(value == 1);
}

task<> holding(tracked /*held*/, task<> /*next*/ = {}) { co_return; }

ONE_WORKER_CASE("a task's parameters are destroyed once, whether it ran or not") {
  counter live = 0;
  task<> work = holding(tracked(live));
  CHECK(live == 1);
  work = holding(tracked(live));
  CHECK(live == 1);
  co_await work;
  CHECK(live == 0);
}

task<std::unique_ptr<int>> boxed(int value) { co_return std::make_unique<int>(value); }
task<int&> same(int& target) { co_return target; }

ONE_WORKER_CASE("a task yields a move-only value, a reference or its exception") {
  const std::unique_ptr<int> box = co_await boxed(7);
  CHECK(*box == 7);
  const int& reference = co_await same(*box);
  CHECK(&reference == box.get());
  const std::string thrown = co_await thrown_by(later(failure("late")));
  CHECK(thrown == "late");
}

ONE_WORKER_CASE("awaiting a task or an operation twice names the mistake and the remedy") {
  task<int> work = value_of(1);
  co_await work;
  std::string thrown = co_await thrown_by(std::move(work));
  CHECK(mentions(thrown, "already awaited"));
  CHECK(mentions(thrown, "call its function again"));

  auto nap = sleep_for(0s);
  co_await nap;
  thrown = co_await thrown_by(std::move(nap));
  CHECK(mentions(thrown, "already awaited"));
}

ONE_WORKER_CASE("ten million awaits that complete at once do not overflow the stack") {
  long sum = 0;
  for (int round = 0; round < 10'000'000; ++round) sum += co_await value_of(1);
  CHECK(sum == 10'000'000);
}

task<int> chain(int depth, task<int>& bottom) {
  if (depth == 0) co_return co_await bottom;
  const int below = co_await chain(depth - 1, bottom);
  co_return below + 1;
}

ONE_WORKER_CASE("a chain of awaits a million deep does not overflow the stack") {
  task<int> bottom = later(value_of(0));
  const int depth = co_await chain(1'000'000, bottom);
  CHECK(depth == 1'000'000);
}

ONE_WORKER_CASE("an exception and a cancellation unwind a deep chain") {
  constexpr int depth = scaled(200'000);
  task<int> bottom = failure("bottom");
  const std::string thrown = co_await thrown_by(chain(depth, bottom));
  CHECK(thrown == "bottom");

  counter live = 0;
  bottom = hang(live);
  const result<int> ended = co_await timeout(1ms, chain(depth, bottom));
  CHECK(ended.error() == errc::timed_out);
  CHECK(live == 0);
}

TEST_CASE("dropping a long chain of tasks that never started does not recurse") {
  counter live = 0;
  task<> head;
  for (int link = 0; link < 200'000; ++link) head = holding(tracked(live), std::move(head));
  head = {};
  CHECK(live == 0);
}

struct greeter {
  task<std::string> greet(const std::string& name) const {
    co_await yield();
    co_return greeting + name;
  }
  std::string greeting;
};

constexpr const char* long_text = "a text too long to fit inside a std::string";

TASK_CASE("spawn keeps a function, its captures and its arguments until the work ends") {
  future<std::string> closure = spawn([text = std::string(long_text)]() -> task<std::string> {
    co_await yield();
    co_return text;
  });
  // The reference parameter binds to a string that is converted from the argument.
  future<std::string> member = spawn(&greeter::greet, greeter{"hello, "}, long_text);
  int target = 0;
  future<int&> reference = spawn(same, std::ref(target));
  future<int> plain =
      spawn([](std::unique_ptr<int> box) { return *box; }, std::make_unique<int>(3));

  std::string text = co_await closure;
  CHECK(text == long_text);
  text = co_await member;
  CHECK(text == std::string("hello, ") + long_text);
  const int& referred = co_await reference;
  CHECK(&referred == &target);
  const int value = co_await plain;
  CHECK(value == 3);
}

ONE_WORKER_CASE("yield lets every other ready task run first") {
  counter runs = 0;
  for (int index = 0; index < 10; ++index) spawn(count_run(runs));
  co_await yield();
  CHECK(runs == 10);
}

/// Imitates another library's awaitable, which resumes the coroutine on a thread of its own.
class from_thread {
public:
  from_thread(std::jthread& thread, const flag& go, int value)
      : thread_(thread), go_(go), value_(value) {}
  bool await_ready() const { return false; }
  void await_suspend(std::coroutine_handle<> waiting) {
    thread_ = std::jthread([&go = go_, waiting] {
      block_until([&] { return go.load(); });
      waiting.resume();
    });
  }
  int await_resume() const {
    if (value_ < 0) throw std::runtime_error("foreign");
    return value_;
  }

private:
  std::jthread& thread_;
  const flag& go_;
  int value_;
};

TASK_CASE("a task continues on a worker after a foreign awaitable, with its value or exception") {
  std::jthread thread;
  const flag go = true;
  co_await std::suspend_never();
  const int value = co_await from_thread(thread, go, 4);
  CHECK(value == 4);
  CHECK_NOTHROW(this_task::set_name("only a worker may do this"));
  const std::string thrown = co_await thrown_by(from_thread(thread, go, -1));
  CHECK(thrown == "foreign");
}

ONE_WORKER_CASE("cancellation waits for a foreign awaitable, and its value is delivered") {
  std::jthread thread;
  flag go = false;
  future<int> waiting = spawn(from_thread(thread, go, 4));
  co_await yield();
  CHECK(waiting.cancel());
  co_await sleep_for(1ms);
  CHECK_FALSE(waiting.is_done());
  go = true;
  const int value = co_await waiting;
  CHECK(value == 4);
}

/// Imitates another library's coroutine type, which starts eagerly.
struct eager {
  struct promise_type {
    eager get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

eager await_from_outside(std::string& seen, flag& done) {
  try {
    const int value = co_await later(value_of(5));
    seen = std::to_string(value);
  } catch (const usage_error& error) {
    seen = error.what();
  }
  done = true;
}

TASK_CASE("another library's coroutine can await a task on a worker") {
  std::string seen;
  flag done = false;
  await_from_outside(seen, done);
  co_await until_set(done);
  CHECK(seen == "5");
}

TEST_CASE("what needs a runtime says so where there is none") {
  std::string seen;
  flag done = false;
  await_from_outside(seen, done);
  CHECK(mentions(seen, "needs a runtime"));
  CHECK_THROWS_WITH_AS(spawn(value_of(1)), doctest::Contains("runtime::spawn"), usage_error);
  CHECK_THROWS_WITH_AS(this_task::set_name("x"), doctest::Contains("outside a task"), usage_error);
  CHECK_FALSE(this_task::is_cancelled());
}

}  // namespace
}  // namespace forkline::testing
