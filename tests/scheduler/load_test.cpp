#include "runtime/scheduler/load.hpp"

#include <doctest/doctest.h>

#include <cstdint>

namespace forkline::detail {
namespace {

struct slicing_worker {
  /// How many woken tasks are worth sharing after that many batches of ten such slices.
  std::size_t shares_after(int batches, std::int64_t slice_ns) {
    for (int count = 0; count < batches; ++count) {
      load.slices += 10;
      load.sample(now_ns += 10 * slice_ns, 1);
    }
    return load.woken_to_share();
  }

  worker_load load;
  std::int64_t now_ns = 0;
};

TEST_CASE(
    "two woken tasks are shared until slices have proved short, and again once they are long") {
  slicing_worker worker;
  CHECK(worker.load.woken_to_share() == 2);
  CHECK(worker.shares_after(5000, 50) > 200);
  CHECK(worker.shares_after(2, 1'000'000) == 2);
}

TEST_CASE("the number of woken tasks that is worth sharing has no cliff") {
  slicing_worker worker;
  std::size_t before = worker.shares_after(5000, 1'000);
  for (std::int64_t slice_ns = 1'000; slice_ns < 100'000; slice_ns += slice_ns / 20) {
    CAPTURE(slice_ns);
    const std::size_t now = worker.shares_after(5000, slice_ns);
    CHECK(now <= before);
    CHECK(before - now <= 1 + (before / 4));
    before = now;
  }
  CHECK(before == 2);
}

TEST_CASE("a worker's sleep does not count as the length of its slices") {
  slicing_worker worker;
  const std::size_t before = worker.shares_after(5000, 9'900);
  worker.load.wake(worker.now_ns += 1'000'000'000);
  CHECK(worker.shares_after(1, 9'900) == before);
}

TEST_CASE("the time of a batch of calls does not count as the length of a worker's slices") {
  slicing_worker worker;
  const std::size_t before = worker.shares_after(5000, 9'900);
  for (int round = 0; round < 100; ++round) {
    // Two batches follow ten slices. They and the sample all go by the same reading of the clock.
    worker.load.slices += 10;
    const std::int64_t read_ns = worker.now_ns + 99'000;
    worker.load.skip(read_ns, read_ns + 200'000);
    worker.load.skip(read_ns, worker.now_ns = read_ns + 300'000);
    worker.load.sample(read_ns, 1);
  }
  CHECK(worker.load.woken_to_share() == before);
  CHECK(worker.shares_after(1, 9'900) == before);
}

TEST_CASE("a worker counts as saturated from some time after it woke until it next sleeps") {
  worker_load load;
  load.wake(5);
  load.sample(tuning::horizon_ns, 0);
  CHECK(!load.is_saturated());
  load.sample(tuning::horizon_ns + 5, 0);
  CHECK(load.is_saturated());
  load.wake(tuning::horizon_ns + 6);
  CHECK(!load.is_saturated());
}

TEST_CASE("a lone task is shared after one had to wait long, and kept after a few did not") {
  worker_load load;
  CHECK(load.tasks_kept() == 1);
  load.sample_wait(1'000'000);
  CHECK(load.tasks_kept() == 0);
  for (int count = 0; count < 5; ++count) load.sample_wait(100);
  load.sample(0, 1);
  CHECK(load.tasks_kept() == 1);
}

TEST_CASE("a task that is left behind a slice is shared only if slices are long") {
  slicing_worker worker;
  worker.shares_after(10, 50'000);
  worker.load.sample(worker.now_ns, 2);
  CHECK(worker.load.tasks_kept() == 0);
  worker.shares_after(100, 5'000);
  worker.load.sample(worker.now_ns, 2);
  CHECK(worker.load.tasks_kept() == 1);
}

}  // namespace
}  // namespace forkline::detail
