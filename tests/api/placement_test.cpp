// Scheduling groups, strands and pinning.
#include <cstddef>
#include <cstdint>

#include "tests/api/api.hpp"

static_assert(!std::movable<fl::scheduling_group> && !std::movable<fl::strand>);
static_assert(std::is_nothrow_default_constructible_v<fl::strand>);
static_assert(fl::scheduling_group::default_shares == 1000);
static_assert(fl::scheduling_group::max_shares >= 1'000'000);

YIELDS(some<const fl::scheduling_group>().run(number(1)), int);
YIELDS(some<const fl::scheduling_group>().run(some<fl::task<>>()), void);
YIELDS(some<const fl::scheduling_group>().run(number, 1), int);
YIELDS(some<const fl::strand>().run(number(1)), int);
YIELDS(some<const fl::strand>().run(some<fl::task<>>()), void);
YIELDS(some<const fl::strand>().run(number, 1), int);
YIELDS(fl::pinned(number(1)), int);
YIELDS(fl::pinned(some<fl::task<>>()), void);
YIELDS(fl::pinned_to(0, number(1)), int);
YIELDS(fl::pinned_to(0, some<fl::task<>>()), void);

namespace {

constinit fl::strand global_strand;

fl::task<std::size_t> index_of_worker() { co_return fl::this_task::worker_index(); }

}  // namespace

TEST_CASE("a scheduling group has a name and shares, and runs work") {
  const fl::scheduling_group_options defaults;
  CHECK((defaults.name == "group" && defaults.shares == fl::scheduling_group::default_shares));

  fl::scheduling_group back({.name = "compaction", .shares = 100});
  back.set_shares(200);
  const std::string& name = back.name();
  const std::int64_t shares = back.shares();
  CHECK((name == "compaction" && shares == 200));
  CHECK_THROWS_AS(back.set_shares(0), fl::usage_error);

  fl::runtime runtime({.workers = 1});
  CHECK(runtime.block_on(back.run(number(1))) == 1);
  CHECK(runtime.block_on(runtime.spawn(back.run(number, 2))) == 2);

  const std::vector<fl::group_metrics> groups = runtime.metrics().groups;
  CHECK((groups.front().name == "default" && groups.back().name == "compaction"));
  const fl::group_metrics made{.name = "made", .shares = 1, .busy_time = 1s, .queued_tasks = 2};
  CHECK(fl::to_prometheus({.groups = {made}}).find("made") != std::string::npos);
  CHECK(fl::worker_metrics().steal_attempts == 0);
}

TEST_CASE("a strand runs work, and knows when it does") {
  fl::runtime runtime({.workers = 1});
  CHECK_FALSE(global_strand.is_current());
  CHECK(runtime.block_on(global_strand.run([] { return global_strand.is_current(); })));
  CHECK(runtime.block_on(runtime.spawn(global_strand.run(number(1)))) == 1);
}

TEST_CASE("work can be pinned to a worker, and workers to CPUs") {
  CHECK_FALSE(fl::runtime_options().pin_workers);
  fl::runtime runtime({.workers = 2, .pin_workers = true});
  CHECK(runtime.block_on(fl::pinned(index_of_worker())) < 2);
  CHECK(runtime.block_on(fl::pinned_to(1, index_of_worker())) == 1);
}
