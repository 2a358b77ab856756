// Scheduling groups and pinning. How groups share time is tested in virtual time, in tests/policy/.
#include <forkline/forkline.hpp>

#include <sched.h>

#include <deque>
#include <memory>
#include <optional>
#include <set>

#include "tests/support/death.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

std::uint16_t group_here() { return detail::this_worker().current->nearest_scope->place.group; }

/// Calls `visit` at the start and after each kind of wait, in forks and in a scope's children.
task<> everywhere(int depth, const std::function<void()>& visit) {
  visit();
  if (depth == 0) {
    co_await yield();
    visit();
    co_await sleep_for(50us);
    visit();
    co_await run_blocking([] {});
  } else if (depth % 3 == 0) {
    co_await with_scope([&](scope& children) -> task<> {
      children.spawn(everywhere(depth - 1, visit));
      co_await everywhere(depth - 1, visit);
    });
  } else if (depth % 3 == 1) {
    co_await when_all(everywhere(depth - 1, visit), everywhere(depth - 1, visit));
  } else {
    static_cast<void>(co_await when_any(shield(everywhere(depth - 1, visit)),
                                        shield(everywhere(depth - 1, visit))));
  }
  visit();
}

task<> stay_in_a_group() {
  const scheduling_group back({.name = "back", .shares = 100});
  const std::uint16_t inside = co_await back.run(group_here);
  CHECK(inside != 0);
  CHECK(group_here() == 0);
  counter strays = 0;
  const std::function<void()> visit = [&] { strays += group_here() != inside ? 1 : 0; };
  co_await back.run(everywhere(4, visit));
  CHECK(strays == 0);
  future<std::uint16_t> spawned = co_await back.run([] { return spawn(group_here); });
  const std::uint16_t of_spawned = co_await spawned;
  CHECK(of_spawned == 0);
}

TEST_CASE("forks and a scope's children stay in their group, and a spawned task does not") {
  on_each_size(stay_in_a_group);
  for (std::uint64_t seed = 0; seed < 20; ++seed) simulate(seed, stay_in_a_group);
}

TASK_CASE("a group passes on a value, an exception and a cancellation, and can be spawned") {
  const scheduling_group back({.name = "back", .shares = 100});
  const int value = co_await spawn(back.run(later(value_of(3))));
  CHECK(value == 3);
  const std::string thrown = co_await thrown_by(back.run(failure("inside")));
  CHECK(thrown == "inside");
  counter live = 0;
  const result<int> limited = co_await timeout(1ms, back.run(hang(live)));
  CHECK(limited.error() == errc::timed_out);
  CHECK(live == 0);
}

task<> yield_until(const flag& done) {
  while (!done) co_await yield();
}

TEST_CASE("a group with one share still runs beside groups that never stop, in any runtime") {
  const scheduling_group meek({.name = "meek", .shares = 1});
  const scheduling_group loud({.name = "loud", .shares = 50});
  for (const std::size_t workers : worker_counts) {
    flag done = false;
    runtime tasks({.workers = workers});
    for (std::size_t count = 0; count < 2 * workers; ++count)
      tasks.spawn(loud.run(yield_until(done)));
    CHECK(tasks.block_on(meek.run(later(value_of(1)))) == 1);
  }
}

ONE_WORKER_CASE("cancelled work does not wait for its group's share in order to unwind") {
  const scheduling_group meek({.name = "meek", .shares = 1});
  counter live = 0;
  future<int> sleeping = spawn(meek.run(hang(live)));
  while (live == 0) co_await sleep_for(200us);
  sleeping.cancel();
  const runtime_metrics figures = metrics();
  CHECK(figures.groups.at(0).queued_tasks == 1);
  CHECK(figures.groups.at(1).queued_tasks == 0);
  static_cast<void>(co_await thrown_by(std::move(sleeping)));
  CHECK(live == 0);
}

TEST_CASE("shares that are out of range are refused, and change nothing") {
  CHECK_THROWS_WITH_AS(scheduling_group({.name = "none", .shares = 0}),
                       doctest::Contains("cannot have 0 shares"), usage_error);
  scheduling_group group({.name = "some", .shares = 5});
  for (const std::int64_t shares :
       {std::int64_t{0}, std::int64_t{-1}, scheduling_group::max_shares + 1}) {
    CHECK_THROWS_AS(group.set_shares(shares), usage_error);
  }
  CHECK(group.shares() == 5);
  group.set_shares(scheduling_group::max_shares);
  CHECK(group.shares() == scheduling_group::max_shares);
}

TEST_CASE("1023 groups can run at once, one more is refused, and a destroyed one makes room") {
  std::deque<scheduling_group> groups;
  while (groups.size() < 1023) groups.emplace_back(scheduling_group_options{});
  CHECK_THROWS_WITH_AS(scheduling_group({}), doctest::Contains("1023"), usage_error);
  groups.pop_front();
  groups.emplace_back(scheduling_group_options{});
  counter runs = 0;
  runtime tasks({.workers = 2});
  for (const scheduling_group& each : groups) tasks.spawn(each.run(later(count_run(runs))));
  tasks.shutdown();
  CHECK(tasks.await_termination(forever));
  CHECK(runs == 1023);
}

TEST_CASE("destroying a group that has work, started or not, aborts and says why") {
  for (const bool is_started : {false, true}) {
    const child_end end = run_in_child([is_started] {
      counter live = 0;
      runtime tasks({.workers = 1});
      std::optional<scheduling_group> group(std::in_place, scheduling_group_options{});
      auto work = group->run(hang(live));
      if (is_started) tasks.spawn(std::move(work));
      block_until([&] { return live == (is_started ? 1 : 0); });
      group.reset();
    });
    CHECK(end.aborted());
    CHECK(end.said("a scheduling_group was destroyed while it has work"));
  }
}

task<> stay_on_each_worker(std::size_t workers) {
  const scheduling_group back({.name = "back", .shares = 100});
  for (std::size_t index = 0; index < workers; ++index) {
    counter strays = 0;
    const std::function<void()> visit = [&] {
      strays += this_task::worker_index() != index ? 1 : 0;
    };
    co_await pinned_to(index, when_all(everywhere(4, visit), back.run(everywhere(2, visit))));
    CHECK(strays == 0);
  }
}

TEST_CASE("pinned work stays on its worker, with its forks and children, and also in a group") {
  for (const std::size_t workers : worker_counts) {
    runtime({.workers = workers}).block_on(stay_on_each_worker(workers));
  }
  for (std::uint64_t seed = 0; seed < 20; ++seed) simulate(seed, stay_on_each_worker(1));
}

task<int> count_threads(int depth, std::set<std::thread::id>& threads) {
  threads.insert(std::this_thread::get_id());
  if (depth == 0) co_return 0;
  co_await when_all(count_threads(depth - 1, threads), count_threads(depth - 1, threads));
  co_return 0;
}

TASK_CASE("a pinned computation that is preempted and cancelled never leaves its thread") {
  std::set<std::thread::id> threads;
  const auto both = [&] {
    return when_all(count_threads(60, threads), count_threads(60, threads));
  };
  const auto outcome = co_await timeout(20ms, pinned(when_any(both(), both())));
  CHECK(!outcome);
  CHECK(threads.size() <= 1);
}

task<> wait_on_a_blocked_worker() {
  flag is_released = false;
  const auto nap = [&]() -> task<std::size_t> {
    co_await sleep_for(1ms);
    co_return this_task::worker_index();
  };
  const auto block = [&]() -> task<> {
    std::this_thread::sleep_for(20ms);
    is_released = true;
    co_return;
  };
  const auto both = co_await pinned_to(1, when_all(nap(), block()));
  CHECK(std::get<0>(both) == 1);
  CHECK(is_released);
}

TEST_CASE("a rescue does not move pinned work off a worker that is stuck") {
  runtime({.workers = 3}).block_on(wait_on_a_blocked_worker());
}

ONE_WORKER_CASE("pinning to a worker that does not exist is an error that gives the range") {
  const std::string thrown = co_await thrown_by(pinned_to(1, value_of(0)));
  CHECK(thrown == "pinned_to(1) names no worker: this runtime's are numbered from 0 to 0");
}

task<> await_another_thread() {
  promise<> signal;
  const auto wake = [&]() -> task<> {
    co_await sleep_for(1ms);
    std::thread([&] { signal.set_value(); }).join();
  };
  co_await when_all(pinned(signal.get_future()), wake());
}

TEST_CASE("a simulation reports that another thread woke a pinned task") {
  CHECK_THROWS_WITH_AS(simulate(1, await_another_thread), doctest::Contains("another thread woke"),
                       usage_error);
}

TEST_CASE("worker_index() needs a worker") {
  CHECK_THROWS_AS(static_cast<void>(this_task::worker_index()), usage_error);
}

int allowed_cpus() {
  cpu_set_t allowed;
  sched_getaffinity(0, sizeof allowed, &allowed);
  return CPU_COUNT(&allowed);
}

TEST_CASE("pin_workers gives each worker one CPU, and leaves the blocking pool all of them") {
  const int all = allowed_cpus();
  const auto workers = static_cast<std::size_t>(std::min(all, 4));
  runtime tasks({.workers = workers, .pin_workers = true});
  const auto ask = [all]() -> task<int> {
    CHECK(allowed_cpus() == 1);
    const int for_blocking = co_await run_blocking(allowed_cpus);
    CHECK(for_blocking == all);
    co_return sched_getcpu();
  };
  std::set<int> cpus;
  for (std::size_t index = 0; index < workers; ++index)
    cpus.insert(tasks.block_on(pinned_to(index, ask())));
  CHECK(cpus.size() == workers);
}

}  // namespace
}  // namespace forkline::testing
