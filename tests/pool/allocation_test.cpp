#include <forkline/thread_pool.hpp>

#include <doctest/doctest.h>

#include <memory>
#include <new>

#include "tests/pool/support.hpp"
#include "tests/support/allocator.hpp"

using namespace forkline;
using namespace forkline::testing;

namespace {

/// Calls `attempt` repeatedly, allowing it no allocation, then one, and so on until it succeeds.
/// Returns how often it failed.
int until_enough_memory(const std::function<void()>& attempt) {
  for (int allowed = 0;; ++allowed) {
    heap.fail_after(allowed);
    try {
      attempt();
      heap.recover();
      return allowed;
    } catch (const std::bad_alloc&) {
      heap.recover();
    }
  }
}

}  // namespace

TEST_CASE("a submission that runs out of memory, wherever it does, leaves the pool as it was") {
  turnstile gate;
  thread_pool pool({.max_threads = 2, .queue_capacity = 1, .by_priority = true});
  const auto submit = [&](int number) {
    return until_enough_memory([&] { pool.submit(job_priority(number), gate.job(number)); });
  };
  // Each submission allocates more than its job: a core thread, then a new priority, then a thread
  // beyond the core.
  for (int number = 1; number <= 3; ++number) {
    CHECK(submit(number) > 1);
    CHECK(pool.thread_count() == (number == 3 ? 2 : 1));
    CHECK(pool.active_count() == pool.thread_count());
    CHECK(pool.queued_count() == (number == 1 ? 0 : 1));
    gate.started(pool.thread_count());
  }
  gate.open();
  pool.shutdown();
  CHECK(pool.await_termination(forever));
  CHECK(gate.started() == numbers{1, 3, 2});
}

TEST_CASE("a job that is discarded when no memory is left still completes its future") {
  turnstile gate;
  thread_pool pool({.queue_capacity = 1, .on_full = overflow::discard_oldest});
  pool.execute(gate.job(1));
  const auto oldest = pool.submit(gate.job(2));
  until_enough_memory([&] { pool.execute(gate.job(3)); });
  CHECK(oldest.is_done());
  CHECK(completion_of(oldest) == "std::bad_alloc");
  gate.open();
  CHECK(gate.started(2) == numbers{1, 3});
}

TEST_CASE("cancelling and shutting down need no memory") {
  turnstile gate;
  thread_pool pool = thread_pool::single();
  pool.execute(gate.job(1));
  auto second = pool.submit(gate.job(2));
  const auto third = pool.submit(gate.job(3));
  heap.fail_after(0);
  second.cancel();
  const std::size_t dropped = pool.shutdown_now();
  gate.open();
  pool.await_termination(forever);
  heap.recover();
  CHECK(dropped == 1);
  CHECK(second.is_cancelled());
  CHECK(third.is_cancelled());
  CHECK(pool.state() == run_state::terminated);
}

TEST_CASE("execute uses the memory of jobs that have run") {
  turnstile gate;
  thread_pool pool = thread_pool::single();
  const auto shared = std::make_shared<int>(0);
  pool.execute(gate.job(1));
  for (int count = 0; count < 200; ++count) pool.execute([shared] { ++*shared; });
  pool.execute(gate.job(2));
  gate.open();
  gate.started(2);
  heap.fail_after(0);
  for (int count = 0; count < 100; ++count) pool.execute([shared] { ++*shared; });
  heap.recover();
  pool.shutdown();
  REQUIRE(pool.await_termination(forever));
  CHECK(*shared == 300);
  CHECK(shared.use_count() == 1);
}
