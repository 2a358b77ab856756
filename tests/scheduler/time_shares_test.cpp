#include "runtime/scheduler/time_shares.hpp"

#include <doctest/doctest.h>

#include <cstdint>

namespace forkline::detail {
namespace {

/// A worker whose queues never change in size, and whose slices from each have one length.
struct steady_worker {
  void add(queue_kind kind, std::size_t tasks, std::int64_t slice_ns) {
    sizes.of(kind) = tasks;
    slices_ns.of(kind) = slice_ns;
  }

  queue_kind run_batch() {
    const queue_kind kind = shares.first_of(sizes);
    std::int64_t elapsed_ns = 0;
    for (std::int64_t left_ns = tuning::batch_ns; left_ns > 0; elapsed_ns += slices_ns.of(kind)) {
      left_ns -= shares.count_pick(kind);
    }
    used_ns.of(kind) += elapsed_ns;
    now_ns += elapsed_ns;
    shares.close_batch(elapsed_ns, sizes);
    return kind;
  }

  double share_of(queue_kind kind) {
    while (now_ns < 200 * tuning::horizon_ns) run_batch();
    return static_cast<double>(used_ns.of(kind)) / static_cast<double>(now_ns);
  }

  time_shares shares;
  queue_sizes sizes{};
  for_each_queue<std::int64_t> slices_ns{};
  for_each_queue<std::int64_t> used_ns{};
  std::int64_t now_ns = 0;
};

TEST_CASE("a queue's share of time does not depend on how long anyone's slices are") {
  for (const std::int64_t woken_ns : {1'000, 300'000, 10'000'000}) {
    for (const std::int64_t sunk_ns : {1'000, 300'000, 10'000'000}) {
      INFO("woken " << woken_ns << " ns, sunk " << sunk_ns << " ns");
      steady_worker worker;
      worker.add(queue_kind::woken, 4, woken_ns);
      worker.add(queue_kind::sunk, 1, sunk_ns);
      // Two thirds of one task in five, and a third of one queue in two.
      CHECK(worker.share_of(queue_kind::sunk) > 0.28);
      CHECK(worker.share_of(queue_kind::sunk) < 0.32);
    }
  }
}

TEST_CASE("a crowd in one queue leaves a sixth of the time to a lone task in another") {
  steady_worker worker;
  worker.add(queue_kind::woken, 1, 5'000);
  worker.add(queue_kind::spawned, 100'000, 5'000);
  CHECK(worker.share_of(queue_kind::woken) == doctest::Approx(1.0 / 6).epsilon(0.02));
}

TEST_CASE("a burst of woken tasks is not interrupted by a computation that had run alone") {
  steady_worker worker;
  worker.add(queue_kind::sunk, 1, tuning::batch_ns);
  CHECK(worker.share_of(queue_kind::sunk) == 1);
  worker.add(queue_kind::woken, 10, tuning::batch_ns);
  for (int batch = 0; batch < 100; ++batch) REQUIRE(worker.run_batch() == queue_kind::woken);
}

TEST_CASE("a task that asked to go last does, however long the others take") {
  steady_worker worker;
  worker.add(queue_kind::spawned, 50, tuning::horizon_ns);
  worker.add(queue_kind::yielded, 1, 1'000);
  worker.shares.hold_back_yielded(50);
  for (int batch = 0; batch < 50; ++batch) REQUIRE(worker.run_batch() == queue_kind::spawned);
  CHECK(worker.share_of(queue_kind::yielded) > 0);
}

}  // namespace
}  // namespace forkline::detail
