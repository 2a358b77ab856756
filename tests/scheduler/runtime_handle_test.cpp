#include <forkline/run_blocking.hpp>
#include <forkline/runtime_handle.hpp>
#include <forkline/simulate.hpp>

#include <optional>
#include <thread>

#include "tests/support/death.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using doctest::Contains;

TEST_CASE("a handle needs a runtime to come from") {
  CHECK_FALSE(runtime_handle::try_current());
  CHECK_THROWS_WITH_AS(static_cast<void>(runtime_handle::current()), Contains("outside a task"),
                       usage_error);
  CHECK_THROWS_WITH_AS(runtime_handle().spawn(value_of(1)), Contains("is empty"), usage_error);
}

task<> spawn_through_handle() {
  const runtime_handle handle = runtime_handle::current();
  CHECK(handle.is_running());
  int value = co_await handle.spawn(value_of, 1);
  CHECK(value == 1);
  CHECK_THROWS_AS(handle.block_on(value_of(1)), usage_error);
  future<int> started = co_await run_blocking([&] {
    CHECK_FALSE(runtime_handle::try_current());
    return handle.spawn(value_of(2));
  });
  value = co_await std::move(started);
  CHECK(value == 2);
}

TEST_CASE("a handle spawns from a task and from a blocking call, in a simulation too") {
  on_each_size(spawn_through_handle);
  for (std::uint64_t seed = 0; seed < 20; ++seed) simulate(seed, spawn_through_handle);
}

TEST_CASE("a handle shuts its runtime down, and is refused from then on") {
  std::optional<runtime> owner(std::in_place, runtime_options{.workers = 2});
  const runtime_handle handle = owner->handle();
  counter live{0};
  const future<int> hanging = handle.spawn(hang(live));
  block_until([&] { return live == 1; });
  handle.shutdown();
  CHECK(owner->state() == run_state::shutdown);
  CHECK_FALSE(handle.is_running());
  CHECK_THROWS_AS(handle.spawn(value_of(1)), rejected_execution);
  handle.shutdown_now();
  CHECK(owner->await_termination(forever));
  CHECK(hanging.is_cancelled());

  const runtime_handle late = owner->handle();
  CHECK_THROWS_AS(late.spawn(value_of(1)), rejected_execution);
  owner.reset();
  for (const runtime_handle& each : {handle, late}) {
    CHECK_THROWS_WITH_AS(each.block_on(value_of, 1), Contains("destroyed"), rejected_execution);
    each.shutdown();
    each.shutdown_now();
    CHECK_FALSE(each.is_running());
  }
}

/// Returns once the runtime has refused it.
void keep_calling(const runtime_handle& handle, counter& runs) {
  while (true) {
    try {
      handle.block_on(count_run(runs));
    } catch (const future_cancelled&) {
    } catch (const rejected_execution&) {
      return;
    }
  }
}

TEST_CASE("a runtime may be destroyed while other threads use its handle") {
  for (std::size_t round = 0; round < scaled(400); ++round) {
    counter runs{0};
    std::vector<std::jthread> callers;
    const runtime owner({.workers = worker_counts[round % worker_counts.size()]});
    while (callers.size() < 4) callers.emplace_back(keep_calling, owner.handle(), std::ref(runs));
    block_until([&] { return runs >= 8; });
  }
}

TEST_CASE("a handle does not cross the border of a simulation") {
  const runtime real({.workers = 1});
  const runtime_handle outside = real.handle();
  const runtime_handle ended = simulate(1, [&] {
    CHECK_THROWS_AS(outside.spawn(value_of(1)), usage_error);
    const runtime_handle inside = runtime_handle::current();
    std::thread([&] { CHECK_THROWS_AS(inside.spawn(value_of(1)), usage_error); }).join();
    return inside;
  });
  CHECK_THROWS_AS(ended.spawn(value_of(1)), rejected_execution);
}

TEST_CASE("a handle is refused in the child of a fork") {
  const runtime parent({.workers = 1});
  const runtime_handle handle = parent.handle();
  CHECK(run_in_child([&] { handle.block_on(value_of(1)); }).said("fork"));
}

}  // namespace
}  // namespace forkline::testing
