// thread_pool::run() and run_blocking().
#include <forkline/run_blocking.hpp>
#include <forkline/shield.hpp>
#include <forkline/spawn.hpp>
#include <forkline/thread_pool.hpp>
#include <forkline/timeout.hpp>

#include <doctest/doctest.h>
#include <pthread.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <memory>

#include "tests/pool/support.hpp"
#include "tests/support/death.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

const plain_job answer = [] { return 42; };

/// Returns when the tasks that were spawned from outside a one-worker runtime have all suspended.
void settle(runtime& tasks) { tasks.block_on(yield()); }

}  // namespace

TEST_CASE("run_blocking passes values, references, move-only things and exceptions") {
  on_each_size([]() -> task<> {
    const auto doubled = co_await run_blocking(
        [](std::unique_ptr<int> number) {
          *number *= 2;
          return number;
        },
        std::make_unique<int>(21));
    CHECK(*doubled == 42);

    int local = 0;
    const int& same =
        co_await run_blocking([](int& number) -> int& { return number; }, std::ref(local));
    CHECK(&same == &local);

    const plain_job fail = []() -> int { throw std::runtime_error("job"); };
    const auto thrown = co_await thrown_by(run_blocking(fail));
    CHECK(thrown == "job");
  });
}

TEST_CASE("a job starts only when it is awaited, and is destroyed before the await ends") {
  thread_pool pool = thread_pool::single();
  on_each_size([&]() -> task<> {
    const auto resource = std::make_shared<int>(0);
    plain_job job = [resource] { return ++*resource; };
    static_cast<void>(pool.run(job));
    auto work = pool.run(std::exchange(job, nullptr));
    const int count = co_await work;
    CHECK(count == 1);
    CHECK(resource.use_count() == 1);
  });
}

TEST_CASE("cancelling requests a running job's stop token, and waits for its value") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    std::atomic<bool> started{false};
    auto caller = tasks.spawn(run_blocking(until_stopped, &started));
    block_until([&] { return started.load(); });
    caller.cancel();
    CHECK(completion_of(caller) == "-1");
  }
}

TEST_CASE("a task that is cancelled already submits nothing") {
  thread_pool pool = thread_pool::single();
  on_one_worker([&]() -> task<> {
    auto caller = spawn(pool.run(answer));
    caller.cancel();
    co_await thrown_by(std::move(caller));
  });
  CHECK(pool.largest_thread_count() == 0);
}

TEST_CASE("run waits for room in order, and a waiter that is cancelled or too late never runs") {
  turnstile gate;
  thread_pool pool({.queue_capacity = 1});
  runtime tasks({.workers = 1});
  std::vector<future<int>> callers(6);
  for (int number = 0; number < 6; ++number)
    callers[number] = tasks.spawn(pool.run(gate.job(number)));
  settle(tasks);
  CHECK(pool.queued_count() == 1);
  CHECK(pool.rejected_count() == 0);

  callers[2].cancel();  // Waits for room.
  callers[1].cancel();  // Queued.
  CHECK(completion_of(callers[1]) == "cancelled");
  CHECK(completion_of(callers[2]) == "cancelled");
  CHECK_THROWS_AS(pool.submit(answer), rejected_execution);
  gate.release(0);
  CHECK(gate.started(2) == numbers{0, 3});

  pool.shutdown();
  CHECK(mentions(completion_of(callers[5]), "shut down"));
  CHECK(mentions(completion_of(tasks.spawn(pool.run(answer))), "shut down"));
  gate.open();
  tasks.block_on(pool.terminated());
  CHECK(pool.state() == run_state::terminated);
  CHECK(gate.started() == numbers{0, 3, 4});
}

TEST_CASE("waiters get room by priority, and threads when the pool is enlarged") {
  turnstile gate;
  thread_pool pool({.queue_capacity = 0, .by_priority = true});
  runtime tasks({.workers = 1});
  for (int number = 0; number < 4; ++number) {
    tasks.spawn(pool.run(job_priority(number), gate.job(number)));
  }
  settle(tasks);
  gate.release(0);
  CHECK(gate.started(2) == numbers{0, 3});
  pool.resize(1, 2);
  CHECK(gate.started(3) == numbers{0, 3, 2});
  gate.open();
}

TEST_CASE("a job that shutdown_now cancels is future_cancelled to its caller") {
  turnstile gate;
  thread_pool pool = thread_pool::single();
  runtime tasks({.workers = 1});
  pool.execute(gate.job(0));
  auto caller = tasks.spawn(pool.run(answer));
  settle(tasks);
  CHECK(pool.shutdown_now() == 1);
  CHECK(completion_of(caller) == "the awaited work was cancelled");
  gate.open();
}

TEST_CASE("terminated() can be cancelled, and outlives its pool") {
  runtime tasks({.workers = 1});
  auto pool = std::make_unique<thread_pool>(thread_pool::single());
  CHECK(tasks.block_on(timeout(1ms, pool->terminated())).error() == errc::timed_out);
  auto waiter = tasks.spawn(pool->terminated());
  auto too_late = pool->run(answer);
  pool.reset();
  tasks.block_on(waiter);
  CHECK_THROWS_AS(tasks.block_on(too_late), rejected_execution);
}

TEST_CASE("a call that races its timeout either never runs or delivers its value") {
  thread_pool pool({.core_threads = 2, .queue_capacity = 1});
  on_each_size([&]() -> task<> {
    std::atomic<int> ran{0};
    std::atomic<int> delivered{0};
    const plain_job count = [&] { return ++ran; };
    const auto race = [&]() -> task<> {
      for (std::size_t round = 0; round < scaled(2000); ++round) {
        const auto limit = std::chrono::microseconds(round % 100);
        auto call = round % 2 == 0 ? run_blocking(count) : pool.run(count);
        const auto outcome = co_await timeout(limit, std::move(call));
        delivered += outcome ? 1 : 0;
      }
    };
    std::vector<future<>> racers(8);
    for (auto& each : racers) each = spawn(race());
    for (auto& each : racers) co_await each;
    CHECK(ran.load() == delivered.load());
  });
}

TEST_CASE("run_blocking uses no more than max_blocking_threads, and leaves the worker free") {
  turnstile gate;
  runtime tasks({.workers = 1, .max_blocking_threads = 3});
  std::vector<future<int>> callers(5);
  for (int number = 0; number < 5; ++number)
    callers[number] = tasks.spawn(run_blocking(gate.job(number)));
  gate.started(3);
  tasks.block_on(sleep_for(10ms));
  CHECK(gate.started().size() == 3);
  gate.release(1);
  CHECK(gate.started(4).back() == 3);
  gate.open();
  CHECK(completion_of(callers[4]) == "4");
}

TEST_CASE("an idle blocking thread exits after blocking_keep_alive") {
  runtime tasks({.workers = 1, .blocking_keep_alive = 1ms});
  const int thread = tasks.block_on(run_blocking(plain_job(gettid)));
  const std::string entry = "/proc/self/task/" + std::to_string(thread);
  block_until([&] { return access(entry.c_str(), F_OK) != 0; });
  CHECK(tasks.block_on(run_blocking(answer)) == 42);
}

TEST_CASE("run_blocking fails when no thread can be created, and works again later") {
  runtime tasks({.workers = 1});
  pthread_attr_t usual;
  pthread_attr_t impossible;
  pthread_getattr_default_np(&usual);
  pthread_attr_init(&impossible);
  pthread_attr_setstacksize(&impossible, impossible_stack);
  REQUIRE(pthread_setattr_default_np(&impossible) == 0);
  CHECK_THROWS_AS(tasks.block_on(run_blocking(answer)), std::system_error);
  pthread_setattr_default_np(&usual);
  pthread_attr_destroy(&usual);
  pthread_attr_destroy(&impossible);
  CHECK(tasks.block_on(run_blocking(answer)) == 42);
}

namespace {

bool has_thread_called(std::string_view prefix) {
  for (const auto& thread : std::filesystem::directory_iterator("/proc/self/task")) {
    std::string name;
    std::ifstream(thread.path() / "comm") >> name;
    if (name.starts_with(prefix)) return true;
  }
  return false;
}

}  // namespace

TEST_CASE("abandoned jobs hold up neither their callers, nor clean-up, nor the runtime's end") {
  const auto gate = std::make_shared<turnstile>();
  const auto hang = [&](int number) -> plain_job {
    return
        [gate, number]() -> int { throw std::runtime_error(std::to_string(gate->job(number)())); };
  };
  error_log log;
  {
    runtime tasks({.workers = 1, .on_error = log.handler(), .max_blocking_threads = 2});
    CHECK(tasks.block_on(detail::run_abandonable(answer)) == 42);
    auto first = tasks.spawn(detail::run_abandonable(hang(1)));
    gate->started(1);
    first.cancel();
    CHECK(completion_of(first) == "cancelled");
    tasks.spawn(detail::run_abandonable(hang(2)));
    tasks.spawn(detail::run_abandonable(hang(3)));
    gate->started(2);
    const auto clean_up = [&]() -> task<int> {
      co_await thrown_by(sleep_for(forever));
      co_return co_await shield(run_blocking(answer));
    };
    const auto last = tasks.spawn(clean_up);
    settle(tasks);
    tasks.shutdown_now();
    CHECK(tasks.await_termination(forever));
    CHECK(completion_of(last) == "42");
  }
  gate->open();
  block_until([&] { return gate.use_count() == 1; });
  // Later tests fork, so no other thread may be left. Nobody joins these threads, and they outlive
  // their jobs.
  block_until([] { return !has_thread_called("lookup"); });
  CHECK(gate->started() == numbers{1, 2});
  CHECK(log.messages().empty());
}

TEST_CASE("an abandoned job that never ends does not delay the exit of the process") {
  const child_end end = run_in_child([] {
    static turnstile& gate = *new turnstile;
    {
      runtime tasks({.workers = 1});
      tasks.spawn(detail::run_abandonable(gate.job(1)));
      gate.started(1);
    }
    std::exit(7);  // NOLINT(concurrency-mt-unsafe)
  });
  CHECK(end.exit_code == 7);
}

TEST_CASE("destroying a runtime inside run_blocking aborts") {
  const child_end end = run_in_child([] {
    auto* tasks = new runtime({.workers = 1});
    tasks->block_on(run_blocking(plain_job([tasks] {
      delete tasks;
      return 0;
    })));
  });
  CHECK(end.aborted());
  CHECK(end.said("destroyed on one of its own threads"));
}
