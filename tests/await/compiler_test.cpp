// Coroutine code that some compilers get wrong. The script refuses_closures checks the code that
// must not compile.
#include <forkline/parallel.hpp>
#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/when_all.hpp>

#include <unistd.h>

#include <functional>
#include <memory>
#include <utility>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

// g++ 12 lays out the frames of these two coroutines wrongly, because they have no local variable.
task<bool> is_below(int& value, int limit) {
  co_await yield();
  co_return value < limit;
}
task<> count_if_below(int& value) {
  if (co_await is_below(value, 1)) ++value;
}
task<> count_while_below(int& value) {
  while (co_await is_below(value, 5)) ++value;
}

TASK_CASE("co_await works as a condition in a task with no local variable") {
  int value = 0;
  co_await count_if_below(value);
  CHECK(value == 1);
  co_await count_while_below(value);
  CHECK(value == 5);
  const task<> dropped = count_while_below(value);
}

task<bool> counted(int& calls, bool value) {
  ++calls;
  co_await yield();
  co_return value;
}

// tests/tools/coroutine_forms.py tries many more forms, but not with forkline's tasks.
TASK_CASE("the outermost operator of a statement skips an await that it should skip") {
  int calls = 0;
  const bool no = co_await counted(calls, false);
  if (no && co_await counted(calls, true)) FAIL("the condition is false");
  const bool either = co_await counted(calls, true) || co_await counted(calls, false);
  CHECK(either);
  bool chosen = false;
  chosen = no ? co_await counted(calls, false) : co_await counted(calls, true);
  CHECK(chosen);
  CHECK(calls == 3);
}

int first_of(int value, const tracked& /*held*/) { return value; }

struct aggregate {
  tracked held;
};

task<int> take(aggregate /*taken*/) { co_return 1; }

ONE_WORKER_CASE("each way around g++ 12's double destruction destroys every object once") {
  counter live = 0;
  {
    const tracked held(live);
    const auto named = [held](scope&) { return 1; };
    int sum = co_await with_scope(named);

    const auto move_only = [box = std::make_unique<tracked>(live)](std::size_t) { return 1; };
    sum += co_await parallel_reduce(0, 1, 0, std::ref(move_only), std::plus<>());
    sum += co_await with_scope([&](scope&) { return first_of(1, held); });
    sum += co_await spawn(first_of, 1, held);

    future<int> started = spawn([held] { return 1; });
    sum += co_await started;

    aggregate built{held};
    sum += co_await take(std::move(built));
    CHECK(sum == 6);
  }
  CHECK(live == 0);
}

/// Blocks its worker until the other branch has started, which must happen on the other worker.
task<> meet(counter& arrived, bool lingers) {
  ++arrived;
  block_until([&] { return arrived == 2; });
  if (lingers) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  co_return;
}

/// This is all in one function, where an optimiser could reuse the address of a thread_local.
task<> move_to_another_thread() {
  const pid_t thread = gettid();
  const detail::worker_core* const worker = &detail::this_worker();
  while (gettid() == thread) {
    counter arrived = 0;
    co_await when_all(meet(arrived, false), meet(arrived, true));
  }
  CHECK(&detail::this_worker() != worker);
}

TEST_CASE("a task that has moved to another thread finds that thread's worker") {
  runtime({.workers = 2}).block_on(move_to_another_thread());
}

}  // namespace
}  // namespace forkline::testing
