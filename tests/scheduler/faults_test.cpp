// What the core allocates, and what it does when memory or threads run out.
#include <forkline/parallel.hpp>
#include <forkline/promise.hpp>
#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <dlfcn.h>
#include <pthread.h>

#include <array>
#include <cerrno>
#include <functional>
#include <new>
#include <span>

#include "tests/support/allocator.hpp"
#include "tests/support/process.hpp"
#include "tests/support/task_cases.hpp"

namespace {

constinit forkline::testing::fault no_thread;

}  // namespace

extern "C" int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                              void* (*body)(void*), void* argument) noexcept {
  static auto* const real =
      reinterpret_cast<decltype(pthread_create)*>(dlsym(RTLD_NEXT, "pthread_create"));
  return no_thread.strikes() ? EAGAIN : real(thread, attributes, body, argument);
}

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

task<int> count_leaves(int depth) {
  if (depth == 0) co_return 1;
  if (depth % 2 == 0) {
    const auto [left, right] = co_await when_all(count_leaves(depth - 1), count_leaves(depth - 1));
    co_return left + right;
  }
  std::array<task<int>, 2> halves{count_leaves(depth - 1), count_leaves(depth - 1)};
  std::array<int, 2> counts{};
  co_await when_all(std::span<task<int>>(halves), std::span<int>(counts));
  co_return counts[0] + counts[1];
}

ONE_WORKER_CASE("in steady state a fork that is not stolen allocates nothing") {
  co_await count_leaves(14);
  const long before = heap.allocations;
  const int leaves = co_await count_leaves(14);
  const long made = heap.allocations - before;
  CHECK(leaves == 1 << 14);
  CHECK(made == 0);
}

ONE_WORKER_CASE("a fork that is not stolen does not lock its task's cancellation tree") {
  const detail::spin_guard held(detail::this_worker().current->lock);
  const int leaves = co_await count_leaves(8);
  CHECK(leaves == 1 << 8);
}

ONE_WORKER_CASE("long timeouts that are cancelled at once allocate nothing") {
  const long before = heap.allocations;
  for (std::size_t round = 0; round < scaled(2'000'000); ++round) {
    static_cast<void>(co_await timeout(forever, when_all()));
  }
  const long made = heap.allocations - before;
  CHECK(made == 0);
}

task<long> growth_over_many_children(scope& children) {
  co_await children.spawn(value_of(0));
  const long before = heap.allocations - heap.releases;
  for (int round = 0; round < 10'000; ++round) co_await children.spawn(value_of(0));
  co_return heap.allocations - heap.releases - before;
}

ONE_WORKER_CASE("a scope's finished children hold no memory") {
  const long growth = co_await with_scope(growth_over_many_children);
  CHECK(growth == 0);
}

/// Uses every feature of the core that allocates.
task<int> use_everything(counter& live) {
  this_task::set_name("a name too long to fit inside a std::string");
  const auto body = [&](scope& children) -> task<int> {
    children.make<tracked>(live);
    children.spawn(hang(live));
    const int value = co_await children.spawn(value_of, 1);
    children.cancel();
    co_return value;
  };
  int sum = co_await finally(with_scope(body), yield);

  promise<int> source;
  source.set_value(1);
  std::vector<future<int>> work;
  work.push_back(source.get_future());
  work.push_back(spawn(value_of(1)));
  // Awaited in the loop's head, this would leak with g++ 16: see docs/platforms.md.
  const std::vector<int> values = co_await when_all(std::move(work));
  for (const int value : values) sum += value;

  const auto [lost, won] = co_await when_any(hang(live), later(value_of(1)));
  co_await std::suspend_never();
  const auto one = [](std::size_t) { return 1; };
  sum += co_await parallel_reduce(0, 4, won.value_or(0), one, std::plus<>());
  co_return sum;
}

void ignore(const std::exception_ptr& /*error*/) {}

TEST_CASE("whichever allocation fails, the caller gets bad_alloc or the right value, and no leak") {
  run(value_of(0));  // Allocates whatever is made once for the whole process.
  const std::size_t descriptors = open_descriptors();
  for (const bool is_lasting : {false, true}) {
    int failures = 0;
    for (bool has_struck = true; has_struck; ++failures) {
      counter live = 0;
      int sum = 0;
      const long held = blocks_held;
      no_memory.arm(failures, is_lasting);
      try {
        sum = runtime({.workers = 2, .on_error = ignore}).block_on(use_everything(live));
      } catch (const std::bad_alloc&) {
        sum = -1;
      }
      has_struck = no_memory.disarm();
      const long leaked = blocks_held - held;
      CAPTURE(failures);
      CHECK((sum == 8 || (has_struck && sum == -1)));
      CHECK(live == 0);
      CHECK(leaked == 0);
    }
    CHECK(failures > 20);
  }
  CHECK(open_descriptors() == descriptors);
}

/// More runnables than a worker's queues can hold before they grow.
constexpr int many = 400;

task<int> add(task<int> first, task<int> second) {
  const auto [left, right] = co_await when_all(first, second);
  co_return left + right;
}

ONE_WORKER_CASE("forks still run when their queue cannot grow") {
  task<int> spine = later(value_of(0));
  for (int depth = 0; depth < many; ++depth) spine = add(std::move(spine), value_of(1));
  no_memory.arm(0, true);
  const int sum = co_await spine;
  CHECK(no_memory.disarm());
  CHECK(sum == many);
}

ONE_WORKER_CASE("spawned tasks still run when their queue cannot grow") {
  counter runs = 0;
  std::vector<task<int>> work(many);
  for (task<int>& each : work) each = count_run(runs);
  // Spawning one task at a time fills the frame cache without growing the queue.
  std::vector<future<int>> earlier(many);
  for (future<int>& each : earlier) {
    each = spawn(value_of(0));
    co_await each;
  }
  earlier.clear();

  no_memory.arm(0, true);
  for (task<int>& each : work) spawn(std::move(each));
  CHECK(no_memory.disarm());
  co_await once(runs, many, value_of(0));
}

TEST_CASE("whichever thread cannot be started, the constructor says so and leaves nothing") {
  const std::size_t descriptors = open_descriptors();
  for (int passing = 0; passing < 4; ++passing) {
    counter running = 0;
    no_thread.arm(passing, false);
    CHECK_THROWS_WITH_AS(runtime({.workers = 3,
                                  .backend = io_backend::epoll,
                                  .on_thread_start = [&](std::size_t) { ++running; },
                                  .on_thread_stop = [&](std::size_t) { --running; }}),
                         doctest::Contains("cannot start thread"), std::system_error);
    CHECK(no_thread.disarm());
    CHECK(running == 0);
  }
  CHECK(open_descriptors() == descriptors);
}

TEST_CASE("without the thread that sets up the rings, io_uring is an error") {
  no_thread.arm(0, false);
  CHECK_THROWS_AS(runtime({.backend = io_backend::io_uring}), std::system_error);
  no_thread.disarm();
}

}  // namespace
}  // namespace forkline::testing
