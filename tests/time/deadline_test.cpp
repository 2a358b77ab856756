#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <deque>
#include <optional>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;
using limit = std::optional<time_point>;

task<limit> read_deadline() { co_return this_task::deadline(); }

task<limit> within(time_point due, task<limit> work) {
  const result<limit> seen = co_await timeout(due, std::move(work));
  co_return *seen;
}

task<limit> shielded(task<limit> work) { co_return co_await shield(std::move(work)); }

TEST_CASE("there is no deadline outside a task") { CHECK_FALSE(this_task::deadline()); }

TASK_CASE("the deadline is the earliest of the timeouts inside the nearest shield") {
  const time_point early = now() + forever;
  const time_point late = early + 1h;
  limit seen = co_await within(early, within(late, read_deadline()));
  CHECK(seen == early);
  seen = co_await within(late, within(early, read_deadline()));
  CHECK(seen == early);
  seen = co_await within(early, shielded(within(late, read_deadline())));
  CHECK(seen == late);
  seen = co_await within(early, shielded(read_deadline()));
  CHECK_FALSE(seen);
  seen = co_await within(time_point::max(), read_deadline());
  CHECK_FALSE(seen);
  CHECK_FALSE(this_task::deadline());
}

task<> ask_children(scope& children) {
  const limit own = this_task::deadline();
  CHECK(own);
  std::vector<task<limit>> branches;
  branches.reserve(100);
  for (int count = 0; count < 100; ++count) branches.push_back(read_deadline());
  for (const limit& seen : co_await when_all(std::move(branches))) CHECK(seen == own);
  limit seen = co_await children.spawn(read_deadline());
  CHECK(seen == own);
  seen = co_await spawn(read_deadline());
  CHECK_FALSE(seen);
}

TASK_CASE("forks and the children of a scope see the deadline, and spawned tasks do not") {
  const result<> done = co_await timeout(forever, with_scope(ask_children));
  CHECK(done);
}

/// Several workers may race to be the first to ask, and so to start the timer.
task<> outlast_deadline(time_point earliest) {
  const auto [due, again] = co_await when_all(read_deadline(), read_deadline());
  CHECK(due == again);
  CHECK(*due >= earliest);
  CHECK(*due <= now() + 1s);
  const std::string ended = co_await thrown_by(sleep_for(forever));
  CHECK(ended == "cancelled");
  CHECK(now() >= *due);
  CHECK(this_task::deadline() == due);
}

TEST_CASE("a limit that starts counting lazily has one deadline, and still fires") {
  runtime workers({.workers = 8});
  workers.block_on([]() -> task<> {
    const time_point earliest = now() + 1s;
    static_cast<void>(co_await timeout(1s, outlast_deadline(earliest)));
  });
}

task<> expire_exactly() {
  const time_point due = now() + 5s;
  CHECK(this_task::deadline() == due);
  co_await thrown_by(sleep_for(forever));
  CHECK(now() == due);
}

TEST_CASE("in a simulation, work is cancelled exactly at its deadline") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    CHECK(simulate(seed, timeout(5s, expire_exactly())));
  }
}

/// Every fifth level has a timeout, which is earlier than those above it.
task<limit> descend(int levels, time_point due) {
  CHECK(this_task::deadline() == due);
  if (levels % 5 == 1) {
    co_await within(due - 1s, descend(levels - 1, due - 1s));
  } else if (levels != 0) {
    co_await when_all(descend(levels - 1, due), read_deadline());
  }
  CHECK(this_task::deadline() == due);
  co_return due;
}

TASK_CASE("the deadline is right at each level of a recursion whose frames are reused") {
  for (int round = 0; round < 3; ++round) {
    const time_point due = now() + forever;
    co_await within(due, descend(200 + round, due));
  }
}

TEST_CASE("asking for the deadline at each level of a recursion takes few steps") {
  constexpr std::size_t depth = 20'000;
  detail::cancel_scope root;
  root.parent = nullptr;
  std::deque<detail::context> chain(depth);
  std::size_t steps = 0;
  detail::context* outer = &root;
  for (detail::context& level : chain) {
    level.inherit_from(*std::exchange(outer, &level));
    steps += detail::search_for_deadline(level).steps;
  }
  for (; outer != &root; outer = outer->parent) steps += detail::search_for_deadline(*outer).steps;
  CHECK(steps < 100 * depth);  // Without notes it would be depth * depth.
}

}  // namespace
}  // namespace forkline::testing
