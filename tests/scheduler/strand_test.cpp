#include <forkline/forkline.hpp>

#include <memory>
#include <optional>

#include "tests/support/death.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

/// State that has no lock, so that ThreadSanitizer also checks the strand.
struct shared_state {
  void touch() {
    overlaps += std::exchange(is_inside, true) || !guard.is_current() ? 1 : 0;
    if (++touches % 16 == 0) std::this_thread::yield();
    is_inside = false;
  }

  strand guard;
  bool is_inside = false;
  int overlaps = 0;
  int touches = 0;
};

task<> touch_tree(int depth, shared_state& state) {
  state.touch();
  if (depth == 0) {
    co_await yield();
  } else if (depth == 1) {
    co_await when_all(touch_tree(0, state), sleep_for(20us), run_blocking([] {}));
  } else if (depth == 3) {
    co_await with_scope([&](scope& children) -> task<> {
      children.spawn(touch_tree(depth - 1, state));
      co_await touch_tree(depth - 1, state);
    });
  } else {
    co_await when_all(touch_tree(depth - 1, state), touch_tree(depth - 1, state));
  }
  state.touch();
}

task<> touch_from_many_tasks() {
  constexpr int tasks = 8;
  shared_state state;
  const scheduling_group back({.name = "back", .shares = 100});
  std::vector<future<>> all;
  for (int count = 0; count < tasks; count += 4) {
    all.push_back(spawn(state.guard.run(touch_tree(4, state))));
    all.push_back(spawn(state.guard.run(back.run(touch_tree(4, state)))));
    all.push_back(spawn(pinned(state.guard.run(touch_tree(4, state)))));
    all.push_back(spawn(state.guard.run(state.guard.run(touch_tree(4, state)))));
  }
  for (future<>& each : all) co_await each;
  CHECK(state.overlaps == 0);
  CHECK(state.touches == tasks * 2 * (1 + 2 + 4 + 8 + 8));
  CHECK(!state.guard.is_current());
}

TEST_CASE("the work of a strand never overlaps, in forks, scopes, groups and pinned tasks too") {
  for (std::size_t round = 0; round < scaled(40); ++round) on_each_size(touch_from_many_tasks);
  for (std::uint64_t seed = 0; seed < 50; ++seed) simulate(seed, touch_from_many_tasks);
}

TEST_CASE("two runtimes can share a strand") {
  shared_state state;
  runtime one({.workers = 2});
  runtime other({.workers = 2});
  future<> first = one.spawn(state.guard.run(touch_tree(7, state)));
  other.block_on(state.guard.run(touch_tree(7, state)));
  one.block_on(first);
  CHECK(state.overlaps == 0);
}

task<> touch_until_cancelled(shared_state& state) {
  struct touch_at_exit {
    ~touch_at_exit() { state.touch(); }
    shared_state& state;
  };
  const touch_at_exit last{state};
  while (true) co_await touch_tree(3, state);
}

task<> cancel_on_a_strand() {
  shared_state state;
  const auto limited = [&](duration limit) {
    return timeout(limit, state.guard.run(touch_until_cancelled(state)));
  };
  const auto outcomes = co_await when_all(limited(0us), limited(100us), limited(1ms), limited(2ms));
  CHECK(std::get<3>(outcomes).error() == errc::timed_out);
  CHECK(state.overlaps == 0);
}

TEST_CASE("cancelled work unwinds on its strand, which may be destroyed straight afterwards") {
  for (std::size_t round = 0; round < scaled(40); ++round) on_each_size(cancel_on_a_strand);
  for (std::uint64_t seed = 0; seed < 50; ++seed) simulate(seed, cancel_on_a_strand);
}

TASK_CASE("other work of a strand runs while one task of it waits") {
  const strand guard;
  event done;
  co_await when_all(guard.run(done.wait()), guard.run([&done] { done.set(); }));
  CHECK(done.is_set());
}

task<> compute_until(const bool& is_done, flag& has_started) {
  has_started = true;
  while (!is_done) co_await value_of(0);
}

TASK_CASE("a computation on a strand gives way to the strand's other work") {
  const strand guard;
  bool is_done = false;
  flag has_started = false;
  future<> computing = spawn(guard.run(compute_until(is_done, has_started)));
  co_await until_set(has_started);
  co_await guard.run([&is_done] { is_done = true; });
  co_await computing;
  CHECK(is_done);
}

TASK_CASE("the arguments of a call are destroyed on its strand") {
  const strand guard;
  bool was_on_strand = false;
  std::shared_ptr<void> argument(nullptr, [&](void*) { was_on_strand = guard.is_current(); });
  co_await guard.run([](const std::shared_ptr<void>&) {}, std::move(argument));
  CHECK(was_on_strand);
}

TASK_CASE("work on an inner strand is not on the outer one, to which it then returns") {
  const strand outer;
  const strand inner;
  const auto nested = [&]() -> task<bool> {
    const bool is_apart =
        co_await inner.run([&] { return inner.is_current() && !outer.is_current(); });
    co_return is_apart&& outer.is_current();
  };
  const bool is_right = co_await outer.run(nested());
  CHECK(is_right);
}

task<int> count_frames(int depth, int& live, int& most_live) {
  most_live = std::max(most_live, ++live);
  if (depth != 0) {
    co_await when_all(count_frames(depth - 1, live, most_live),
                      count_frames(depth - 1, live, most_live));
  }
  co_return --live;
}

TASK_CASE("thieves do not unfold a fork tree that is on a strand") {
  const strand guard;
  int live = 0;
  int most_live = 0;
  co_await guard.run(count_frames(16, live, most_live));
  // A thief may get a fork just as a slice begins, but not the tens of thousands of a whole level.
  CHECK(most_live < 1000);
}

TEST_CASE("destroying a strand that has work aborts and says why") {
  const child_end end = run_in_child([] {
    counter live = 0;
    runtime tasks({.workers = 1});
    std::optional<strand> guard(std::in_place);
    tasks.spawn(guard->run(hang(live)));
    guard.reset();
  });
  CHECK(end.aborted());
  CHECK(end.said("a strand was destroyed while it has work"));
}

}  // namespace
}  // namespace forkline::testing
