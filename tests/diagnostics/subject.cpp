// A program in a known state, for check_outputs.py to look at with other tools.
//
//   subject dump|metrics|trace NAME...
//
// It has a two-mutex deadlock, locks with every kind of taker, a task that branches in every way,
// stuck workers, tasks that wait for them, and a task, a group and a pool with each NAME. It prints
// what was asked for and calls subject_is_ready().
#include "tests/diagnostics/dump_text.hpp"

#include <forkline/event.hpp>
#include <forkline/latch.hpp>
#include <forkline/mutex.hpp>
#include <forkline/pinned.hpp>
#include <forkline/propagate.hpp>
#include <forkline/runtime.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/scope.hpp>
#include <forkline/shared_mutex.hpp>
#include <forkline/sleep.hpp>
#include <forkline/strand.hpp>
#include <forkline/this_task.hpp>
#include <forkline/thread_pool.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <atomic>
#include <deque>
#include <iostream>
#include <string>
#include <thread>
#include <vector>

using namespace forkline;
using namespace std::chrono_literals;

extern "C" [[gnu::noinline]] void subject_is_ready() { asm volatile(""); }

namespace {

struct world {
  mutex left;
  mutex right;
  mutex of_main;
  mutex abandoned;
  shared_mutex table;
  latch both_hold{2};
  event never;
  strand serial;
  scheduling_group back{{.name = "back"}};
  std::deque<scheduling_group> groups;
  std::atomic<std::size_t> rested{0};
  std::atomic<int> busy{0};
  std::atomic<int> holding{0};
  std::atomic<bool> is_released{false};
};

task<> alice(world& shared) {
  this_task::set_name("alice");
  const auto held = co_await shared.left.scoped_lock();
  shared.both_hold.count_down();
  co_await shared.both_hold.wait();
  const auto wanted = co_await shared.right.scoped_lock();  // alice waits here
}

task<> bob(world& shared) {
  this_task::set_name("bob");
  const auto held = co_await shared.right.scoped_lock();
  shared.both_hold.count_down();
  co_await shared.both_hold.wait();
  const auto wanted = co_await propagate(shared.left.scoped_lock());  // bob waits here
}

task<> wait_for_locks(world& shared) {
  const auto read = co_await shared.table.scoped_lock_shared();
  ++shared.rested;
  const auto wanted = co_await when_all(shared.table.scoped_lock(), shared.of_main.scoped_lock(),
                                        shared.abandoned.scoped_lock());
}

task<int> named(world& shared, std::string name) {
  this_task::set_name(name);
  co_await sleep_for(1ms);
  ++shared.rested;
  co_await sleep_for(24h);
  co_return 0;
}

task<> branch_out(world& shared, const std::vector<std::string>& names) {
  co_await with_scope([&](scope& children) -> task<> {
    for (const std::string& name : names) {
      const scheduling_group& group = shared.groups.emplace_back(scheduling_group_options{name});
      children.spawn(group.run(named(shared, name)));
    }
    children.spawn(shared.serial.run(pinned_to(1, shared.never.wait())));
    std::vector<task<int>> many(3);
    for (task<int>& each : many) each = named(shared, "branches");
    co_await when_all(timeout(24h, when_any(named(shared, "branches"), shared.never.wait())),
                      when_all(std::move(many)));
  });
}

task<> keep_yielding(world& shared) {
  this_task::set_name("yields");
  for (++shared.busy;;) {
    co_await yield();
    std::this_thread::sleep_for(100us);  // So that it does not fill the trace.
  }
}

task<> compute(world& shared) {
  this_task::set_name("computes");
  for (++shared.busy;;) co_await shared.both_hold.wait();
}

task<> hold(world& shared) {
  ++shared.holding;
  while (!shared.is_released) std::this_thread::sleep_for(1ms);
  co_return;
}

/// The monitor gives a stuck worker's forks to a worker that has polled since. So the fork that
/// must stay unstarted is made on the worker that polls last.
task<> hold_last(world& shared) {
  while (shared.holding == 0) co_await sleep_for(1ms);
  co_await sleep_for(1ms);
  co_await when_all(hold(shared), hold(shared));
}

task<> hold_both_workers(world& shared) {
  this_task::set_name("stuck");
  co_await when_all(hold(shared), hold_last(shared));
}

/// Blocks until every task has reached its last wait.
void settle(const runtime& tasks, const world& shared, std::size_t sleepers) {
  while (shared.rested != sleepers) std::this_thread::sleep_for(1ms);
  while (true) {
    const std::string dump = testing::without_times(tasks.dump_tasks());
    if (dump.find("  r") == std::string::npos && dump.find("a latch") == std::string::npos &&
        dump.find("waits for a worker") == std::string::npos &&
        dump == testing::without_times(tasks.dump_tasks())) {
      return;
    }
    std::this_thread::sleep_for(1ms);
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  const std::string_view wanted = argv[1];
  const std::vector<std::string> names(argv + 2, argv + argc);

  world shared;
  const auto of_main = shared.of_main.try_lock();
  mutex::guard abandoned;
  runtime tasks({.workers = 2, .stall_threshold = 0s});
  tasks.start_trace();
  tasks.spawn(alice(shared));
  tasks.spawn(bob(shared));
  tasks.spawn(branch_out(shared, names));
  abandoned = tasks.block_on(shared.abandoned.scoped_lock());
  tasks.spawn(wait_for_locks(shared));
  settle(tasks, shared, names.size() + 5);
  tasks.spawn(keep_yielding(shared));
  tasks.spawn(compute(shared));
  while (shared.busy != 2) std::this_thread::sleep_for(1ms);
  tasks.spawn(shared.back.run(hold_both_workers(shared)));
  while (shared.holding != 2) std::this_thread::sleep_for(1ms);

  if (wanted == "metrics") {
    runtime_metrics figures = tasks.metrics();
    for (const std::string& name : names) {
      figures.pools.push_back(thread_pool({.name = name}).metrics());
      figures.retriers.push_back({.name = name});
      figures.hedgers.push_back({.name = name});
      figures.single_flights.push_back({.name = name});
      figures.rate_limiters.push_back({.name = name, .tokens = 1e-7});
      figures.concurrency_limiters.push_back({.name = name});
      figures.resource_pools.push_back({.name = name});
    }
    std::cout << to_prometheus(figures);
  } else {
    std::cout << (wanted == "trace" ? tasks.stop_trace() : tasks.dump_tasks());
  }
  std::cout.flush();
  subject_is_ready();
  shared.is_released = true;
}
