// Checks the whole scheduler, including its monitor, on a fake driver.
#include "tests/model/check.hpp"

#include <forkline/event.hpp>
#include <forkline/runtime.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_all.hpp>

#include <memory>

#include "runtime/scheduler/tuning.hpp"
#include "tests/model/doubles.hpp"

namespace forkline {
namespace {

using model::access;
using model::require;

task<> meet(model::countdown& everyone) {
  everyone.arrive();
  everyone.wait();
  co_return;
}

/// Each task blocks its worker until all the tasks have started, and the monitor never ticks.
void wake_every_worker() {
  model::freeze_time();
  const unsigned workers = 2 + model::choose(2);
  runtime tasks({.workers = workers});
  model::countdown everyone(workers);
  const model::thread producer([&] {
    model::dawdle(40);
    tasks.block_on(meet(everyone));
  });
  model::dawdle(40);
  for (unsigned count = 2; count < workers; ++count) tasks.spawn(meet(everyone));
  tasks.block_on(meet(everyone));
  tasks.shutdown();
  require(tasks.await_termination(std::chrono::hours(1)));
}

TEST_CASE("scheduler: every task from an external thread gets a worker without the monitor") {
  model::check(1'500, wake_every_worker);
  model::check_catches(wake_every_worker, {{"::full_fence(", access::fence}});
}

task<> fork_and_meet(unsigned workers) {
  model::countdown everyone(workers);
  model::dawdle(30);
  if (workers == 2) {
    co_await when_all(meet(everyone), meet(everyone));
  } else {
    co_await when_all(meet(everyone), meet(everyone), meet(everyone));
  }
}

/// The forks are found only through the set of offering workers, by thieves that are just parking.
void offer_forks() {
  model::freeze_time();
  const unsigned workers = 2 + model::choose(2);
  runtime({.workers = workers}).block_on(fork_and_meet(workers));
}

TEST_CASE("scheduler: every fork that is offered gets a worker without the monitor") {
  model::check(1'000, offer_forks);
  model::check_catches(offer_forks, {{"::full_fence(", access::fence}});
}

/// A task blocks its worker until other threads have run all the work that was left on that worker.
class stuck_worker {
public:
  stuck_worker() {
    runtime tasks({.workers = 2});
    if (model::choose(2) == 0) tasks.spawn(keep_a_worker_busy());
    tasks.block_on(
        when_all(after_timer(), after_io(), after_yield(), spawn_and_block(), at_once()));
  }

private:
  task<> at_once() {
    left_.arrive();
    co_return;
  }
  task<> after_timer() {
    co_await sleep_for(std::chrono::milliseconds(3));
    left_.arrive();
  }
  task<> after_io() {
    future<> completion = completed_.get_future();
    detail::complete_through_driver(completed_);
    co_await completion;
    left_.arrive();
  }
  task<> after_yield() {
    co_await yield();
    left_.arrive();
  }
  task<> spawn_and_block() {
    future<> child = spawn(at_once());
    left_.wait();
    co_await child;
  }
  /// A worker that always has work of its own never steals.
  static task<> keep_a_worker_busy() {
    while (true) co_await yield();
  }

  model::countdown left_{5};
  promise<> completed_;
};

void rescue_stuck_worker() { const stuck_worker run; }

TEST_CASE("scheduler: a stuck worker's timers, I/O, tasks and forks are run by other threads") {
  model::check(500, rescue_stuck_worker);
  model::check_catches(rescue_stuck_worker, {{"spin_lock::try_lock(", access::update}});
}

task<> block_on_only_child() {
  model::countdown both(2);
  future<> child = spawn(meet(both));
  co_await meet(both);
  co_await child;
}

/// A single queued runnable wakes no other worker, so this finishes only if the monitor is awake.
void start_as_monitor_falls_asleep() {
  runtime tasks({.workers = 2});
  model::dawdle(12);
  tasks.block_on(block_on_only_child());
}

TEST_CASE("scheduler: the monitor never sleeps while a worker is active") {
  model::check(1'500, start_as_monitor_falls_asleep);
  model::check_catches(start_as_monitor_falls_asleep,
                       {{"::worker_woke(", access::load}, {"::try_rest(", access::store}});
}

task<> nothing() { co_return; }

task<> raise_when(future<> asked, bool& flag) {
  co_await asked;
  flag = true;
}

task<> compute_until_woken_task_runs() {
  promise<> ask;
  bool has_run = false;
  future<> other = spawn(raise_when(ask.get_future(), has_run));
  co_await yield();
  // A task that has spent its budget is no longer young.
  event ready;
  ready.set();
  for (std::uint32_t wait = 0; wait <= detail::tuning::budget_per_slice; ++wait)
    co_await ready.wait();
  ask.set_value();
  for (int joins = 0; joins < 4; ++joins) co_await when_all(nothing(), nothing());
  require(has_run);
  co_await other;
}

void give_way_unasked() {
  model::freeze_time();
  runtime({.workers = 1}).block_on(compute_until_woken_task_runs());
}

TEST_CASE("scheduler: a computation gives way to a woken task, with no help from the monitor") {
  model::check(100, give_way_unasked);
}

task<> await_future(future<> awaited) { co_await awaited; }

/// The runtime is destroyed as soon as it has terminated, while the thread that caused the
/// termination may still be inside one of its functions.
void end_from_outside() {
  model::freeze_time();
  auto tasks = std::make_unique<runtime>(runtime_options{.workers = 1});
  promise<> last;
  tasks->spawn(await_future(last.get_future()));
  const model::thread completer([&] {
    model::dawdle(20);
    last.set_value();
  });
  const model::thread stopper([stopped = tasks.get()] {
    model::dawdle(20);
    model::choose(2) == 0 ? stopped->shutdown() : stopped->shutdown_now();
  });
  require(tasks->await_termination(std::chrono::hours(1)));
  tasks.reset();
}

TEST_CASE("scheduler: a runtime outlasts the calls that led to its termination") {
  model::check(1'500, end_from_outside);
  model::check_catches(end_from_outside, {{"::~scheduler(", access::load}});
}

}  // namespace
}  // namespace forkline
