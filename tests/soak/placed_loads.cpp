// Runs loads in scheduling groups, on strands and pinned to workers.
//
// A task-local says where work should be. It is inherited exactly as a placement is, so any code
// can check its own place, however deep it is in another load.
#include <forkline/metrics.hpp>
#include <forkline/pinned.hpp>
#include <forkline/scope.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/task_local.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <numeric>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;

struct expected_place {
  strand_state* strand = nullptr;
  std::optional<std::size_t> worker = {};
};

constinit task_local<expected_place> expected;

expected_place expected_here() {
  const expected_place* const found = expected.get();
  return found != nullptr ? *found : expected_place();
}

/// Checks the place when a coroutine starts, and again when it returns or unwinds.
struct place_guard {
  place_guard() { check_place(); }
  place_guard(const place_guard&) = delete;
  place_guard& operator=(const place_guard&) = delete;
  ~place_guard() { check_place(); }
};

task<> guarded(task<> work) {
  const place_guard guard;
  co_await work;
}

/// From 1 to 16,384, and as often under 64 as over.
std::int64_t any_shares(dice& random) {
  return static_cast<std::int64_t>(1 + random.below(std::size_t{1} << random.below(15)));
}

task<> in_group(scheduling_group& group, task<> work, dice random) {
  const place_guard guard;
  if (random.one_in(8)) group.set_shares(any_shares(random));
  co_await group.run(guarded(std::move(work)));
}

/// The group is destroyed as early as it may be, and the next one takes over its index.
task<> in_own_group(task<> work, dice random) {
  scheduling_group group({.name = "brief", .shares = any_shares(random)});
  co_await in_group(group, std::move(work), random);
}

task<> on_strand(strand_state& state, task<> work) {
  const place_guard guard;
  const expected_place inside{&state, expected_here().worker};
  co_await state.strand.run(expected.with(inside, guarded(std::move(work))));
}

task<> on_worker(std::size_t worker, task<> work) {
  const place_guard guard;
  const expected_place inside{expected_here().strand, worker};
  co_await pinned_to(worker, expected.with(inside, guarded(std::move(work))));
}

task<> expect_this_worker(task<> work) {
  const expected_place inside{expected_here().strand, this_task::worker_index()};
  co_await expected.with(inside, guarded(std::move(work)));
}

task<> on_this_worker(task<> work) {
  const place_guard guard;
  co_await pinned(expect_this_worker(std::move(work)));
}

/// Adds to `own` whenever it adds to the strand's count.
task<> touch_often(strand_state& state, std::size_t& own, dice random) {
  for (std::size_t left = random.below(8); left != 0; --left) {
    state.touch();
    ++own;
    co_await dawdle(random.split());
  }
}

/// Reaches the strand from any place, so that its users come from many groups and workers.
task<> visit_strand(strand_state& state, std::size_t& own, load_input given) {
  const auto enter = [&]() -> task<> {
    // The checks in dawdle() touch the expected strand too, so none is expected here.
    const expected_place inside{nullptr, expected_here().worker};
    co_await state.strand.run(expected.with(inside, touch_often(state, own, given.random.split())));
  };
  const duration limit = given.random.moment();
  static_cast<void>(co_await timeout(limit, anywhere(enter(), given.split())));
}

task<> change_shares(scheduling_group& group, dice random) {
  for (std::size_t left = random.below(6); left != 0; --left) {
    const std::int64_t shares = any_shares(random);
    group.set_shares(shares);
    require(group.shares() == shares, "a group has the shares that it was given");
    co_await dawdle(random.split());
  }
}

}  // namespace

void strand_state::touch() {
  require(strand.is_current(), "work stays on its strand");
  require(!std::exchange(is_in_use_, true), "the work of a strand never overlaps");
  // Now and then it lets other threads run, which could not otherwise overlap with so short a use.
  if (++touches_ % 16 == 0) std::this_thread::yield();
  is_in_use_ = false;
}

void check_place() {
  const auto [strand, worker] = expected_here();
  if (strand != nullptr) strand->touch();
  if (worker) require(this_task::worker_index() == *worker, "pinned work stays on its worker");
}

task<> anywhere(task<> work, load_input given) {
  dice& random = given.random;
  places& shared = given.shared;
  while (random.one_in(3)) {
    const std::size_t way = random.below(6);
    if (way == 0) {
      scheduling_group& group = shared.groups[random.below(shared.groups.size())];
      work = in_group(group, std::move(work), random.split());
    } else if (way == 1) {
      work = in_own_group(std::move(work), random.split());
    } else if (way == 2) {
      work = on_worker(random.below(shared.workers), std::move(work));
    } else if (way == 3) {
      work = on_this_worker(std::move(work));
    } else {
      work = on_strand(shared.strands[random.below(shared.strands.size())], std::move(work));
    }
  }
  return work;
}

task<> strand_load(load_input given) {
  strand_state state;
  std::vector<std::size_t> counts(1 + given.random.below(8));
  std::vector<task<>> visitors;
  visitors.reserve(counts.size());
  for (std::size_t& own : counts) visitors.push_back(visit_strand(state, own, given.split()));
  co_await when_all(std::move(visitors));
  require(state.touches() == std::reduce(counts.begin(), counts.end()), "a strand loses no write");
}

task<> group_load(load_input given) {
  scheduling_group group({.name = "changing", .shares = any_shares(given.random)});
  const auto body = [&](scope& children) -> task<> {
    for (std::size_t left = given.random.below(4); left != 0; --left) {
      children.spawn(group.run(fork_join_load(given.split())));
    }
    co_await change_shares(group, given.random.split());
    if (!given.random.one_in(16)) co_return;
    const runtime_metrics figures = metrics();
    require(std::ranges::count(figures.groups, group.name(), &group_metrics::name) != 0,
            "the metrics list each group");
    require(!dump_tasks().empty(), "a dump is safe while groups come and go");
  };
  co_await with_scope(body);
}

}  // namespace soak
