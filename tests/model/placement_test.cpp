// Checks strands, pinning and the cancellation of a task that has yielded, on the whole scheduler.
// The monitor never ticks, so it cannot hide a lost wake-up.
#include "tests/model/check.hpp"

#include <forkline/pinned.hpp>
#include <forkline/runtime.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/strand.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_all.hpp>

#include <memory>

namespace forkline {
namespace {

using model::access;
using model::require;

task<> add_twice(int& sum) {
  ++sum;
  co_await yield();
  ++sum;
}

/// The checker reports a race on the sum, or a use of the strand after it was freed.
task<> add_on_a_strand() {
  auto guard = std::make_unique<strand>();
  int sum = 0;
  co_await when_all(guard->run(add_twice(sum)),
                    guard->run(when_all(add_twice(sum), add_twice(sum))));
  guard.reset();
  require(sum == 6);
}

void share_a_strand() {
  model::freeze_time();
  runtime({.workers = 2}).block_on(add_on_a_strand());
}

TEST_CASE("placement: each slice on a strand follows the one before, and none is lost") {
  model::check(500, share_a_strand);
  model::check_catches(share_a_strand, {{"spin_lock::unlock(", access::store}});
}

task<> expect_worker(std::size_t index) {
  require(this_task::worker_index() == index);
  co_await yield();
  require(this_task::worker_index() == index);
}

task<> visit_both_workers() {
  model::dawdle(20);
  co_await when_all(pinned_to(0, expect_worker(0)), pinned_to(1, expect_worker(1)));
}

void post_to_a_parking_worker() {
  model::freeze_time();
  runtime({.workers = 2}).block_on(visit_both_workers());
}

TEST_CASE("placement: work that is pinned to a worker reaches it, even as it parks") {
  model::check(500, post_to_a_parking_worker);
  model::check_catches(post_to_a_parking_worker, {{"spin_lock::try_lock(", access::update}});
}

/// A thief finds a lane that its victim has only just made.
void steal_from_a_new_lane() {
  model::freeze_time();
  const scheduling_group group({});
  int first = 0;
  int second = 0;
  const auto both = [&]() -> task<> {
    co_await when_all(group.run(add_twice(first)), group.run(add_twice(second)));
  };
  runtime({.workers = 2}).block_on(both);
  require(first == 2 && second == 2);
}

TEST_CASE("placement: a group's lane is whole when another worker finds it") {
  model::check(200, steal_from_a_new_lane);
  model::check_catches(steal_from_a_new_lane, {{"lane_set::activate(", access::store}});
}

task<> yield_often() {
  for (int count = 0; count < 4; ++count) co_await yield();
}

task<> yield_in_two_branches() { co_await when_all(yield_often(), yield_often()); }

/// A worker, a thief and a cancellation all try to take the same task out of its queue.
void cancel_as_turn_comes() {
  model::freeze_time();
  runtime tasks({.workers = 2});
  future<> running = tasks.spawn(yield_in_two_branches());
  model::dawdle(60);
  running.cancel();
  tasks.shutdown();
  require(tasks.await_termination(std::chrono::hours(1)));
  require(running.is_done());
}

TEST_CASE("placement: a task that is cancelled as its turn comes runs exactly once") {
  model::check(500, cancel_as_turn_comes);
  model::check_catches(cancel_as_turn_comes, {{"spin_lock::unlock(", access::store}});
}

}  // namespace
}  // namespace forkline
