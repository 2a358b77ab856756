#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <functional>
#include <memory>
#include <thread>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

/// Using one type for every body keeps this file quick to compile.
using body = std::function<task<int>(scope&)>;

/// Returns how the scope completes if it is cancelled once `count` has reached `wanted`.
task<std::string> cancel_at(const counter& count, int wanted, task<int> scoped) {
  future<std::string> work = spawn(thrown_by(std::move(scoped)));
  co_await once(count, wanted, value_of(0));
  work.cancel();
  co_return co_await work;
}

task<int> spawn_tree(scope& children, counter& runs, int depth) {
  for (int side = 0; side < 2 && depth != 0; ++side) {
    children.spawn(later(spawn_tree(children, runs, depth - 1)));
  }
  co_return ++runs;
}

TASK_CASE("a scope yields its body's value once every child, and every child's child, is done") {
  counter runs = 0;
  const body run = [&](scope& children) -> task<int> {
    children.spawn(spawn_tree(children, runs, 5));
    co_return co_await children.spawn(value_of, 4);
  };
  const int value = co_await with_scope(run);
  CHECK(value == 4);
  CHECK(runs == 63);

  const int plain = co_await with_scope([](scope&) { return 5; });
  CHECK(plain == 5);
}

TEST_CASE("a child's exception cancels body and children, and later ones go to on_error") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  counter live = 0;
  future<int> failed;
  const body run = [&](scope& children) {
    children.spawn(hang_then(live, failure("second")));
    failed = children.spawn(once(live, 2, failure("first")));
    return hang(live);
  };
  CHECK_THROWS_WITH(tasks.block_on(with_scope(run)), "first");
  CHECK(live == 0);
  CHECK(failed.is_cancelled());
  failed = {};
  CHECK(errors.messages() == strings{"second"});
}

TASK_CASE("the body's exception cancels the children, under a supervisor too") {
  counter live = 0;
  const body run = [&](scope& children) {
    children.spawn(hang(live));
    return once(live, 1, failure("body"));
  };
  std::string thrown = co_await thrown_by(with_scope(run));
  CHECK(thrown == "body");
  thrown = co_await thrown_by(with_supervisor(run));
  CHECK(thrown == "body");
  CHECK(live == 0);
}

TEST_CASE(
    "under a supervisor a child's exception goes to its future or on_error, and stops nothing") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  const body run = [&](scope& children) -> task<int> {
    children.spawn(failure("dropped"));
    const std::string thrown = co_await thrown_by(children.spawn(failure("awaited")));
    CHECK(thrown == "awaited");
    co_await children.wait();
    co_return co_await children.spawn(later(value_of(1)));
  };
  CHECK(tasks.block_on(with_supervisor(run)) == 1);
  CHECK(errors.messages() == strings{"dropped"});
}

TASK_CASE("cancel() cancels present and later children, but not the body, and is no failure") {
  counter live = 0;
  counter runs = 0;
  const body run = [&](scope& children) -> task<int> {
    children.spawn(hang(live));
    children.spawn(hang(live));
    co_await once(live, 2, value_of(0));
    CHECK(children.size() == 2);
    children.cancel();
    children.spawn(count_run(runs));
    co_await children.wait();
    CHECK(children.size() == 0);
    co_return co_await later(value_of(1));
  };
  const int value = co_await with_scope(run);
  CHECK(value == 1);
  CHECK(runs == 0);
}

TASK_CASE("a child that is cancelled through its future disturbs nothing else") {
  counter live = 0;
  counter runs = 0;
  const body run = [&](scope& children) {
    children.spawn(hang(live)).cancel();
    children.spawn(later(count_run(runs)));
    return value_of(1);
  };
  const int value = co_await with_scope(run);
  CHECK(value == 1);
  CHECK(runs == 1);
}

TASK_CASE("a timeout on wait() cancels the children and still waits for them") {
  counter live = 0;
  const body run = [&](scope& children) -> task<int> {
    children.spawn(hang(live));
    const result<> drained = co_await timeout(1ms, children.wait());
    CHECK(drained.error() == errc::timed_out);
    CHECK(children.size() == 0);
    co_return live.load();
  };
  const int left = co_await with_scope(run);
  CHECK(left == 0);
}

TASK_CASE(
    "a cancelled scope succeeds only if nothing was cancelled, and an exception outranks it") {
  counter live = 0;
  task<int> child;
  const body run = [&](scope& children) {
    children.spawn(std::move(child));
    return hang_then(live, value_of(1));
  };
  child = hang(live);
  std::string thrown = co_await cancel_at(live, 2, with_scope(run));
  CHECK(thrown == "cancelled");
  child = hang(live);
  thrown = co_await cancel_at(live, 2, with_supervisor(run));
  CHECK(thrown == "cancelled");
  child = hang_then(live, failure("real"));
  thrown = co_await cancel_at(live, 2, with_scope(run));
  CHECK(thrown == "real");
  child = hang_then(live, value_of(2));
  thrown = co_await cancel_at(live, 2, with_scope(run));
  CHECK(thrown.empty());
}

struct sign_off {
  sign_off(std::string& target, char mark) : log(target), letter(mark) {}
  ~sign_off() { log += letter; }
  std::string& log;
  char letter;
};

task<int> sign_off_later(sign_off& borrowed) {
  co_await sleep_for(200us);
  borrowed.log += 'c';
  co_return 0;
}

TASK_CASE("what make() made outlives the children, and is destroyed newest first") {
  std::string log;
  const body run = [&](scope& children) {
    children.make<sign_off>(log, '1');
    children.spawn(sign_off_later(children.make<sign_off>(log, '2')));
    return value_of(0);
  };
  co_await with_scope(run);
  CHECK(log == "c21");
}

task<int> wait_for(scope& children) {
  co_await children.wait();
  co_return 0;
}

ONE_WORKER_CASE("a child that awaits its own scope is told that it could never complete") {
  const body run = [](scope& children) {
    children.spawn(wait_for(children));
    return value_of(0);
  };
  const std::string thrown = co_await thrown_by(with_scope(run));
  CHECK(mentions(thrown, "wait in the scope's body"));
}

TASK_CASE("any thread may spawn into a scope and cancel it") {
  counter live = 0;
  flag is_through = false;
  std::jthread other;
  const body run = [&](scope& children) -> task<int> {
    other = std::jthread([&live, &is_through, target = &children] {
      target->spawn(hang(live));
      block_until([&] { return live == 1; });
      target->cancel();
      is_through = true;
    });
    co_await until_set(is_through);
    co_return 0;
  };
  co_await with_scope(run);
  CHECK(live == 0);
}

task<int> nest(int depth) {
  const body run = [depth](scope& children) -> task<int> {
    if (depth == 0) co_return 0;
    future<int> below = children.spawn(nest(depth - 1));
    co_await children.wait();
    const int reached = co_await below;
    co_return reached + 1;
  };
  co_return co_await with_scope(run);
}

ONE_WORKER_CASE("scopes nest without limit") {
  constexpr int depth = scaled(100'000);
  const int reached = co_await nest(depth);
  CHECK(reached == depth);
}

}  // namespace
}  // namespace forkline::testing
