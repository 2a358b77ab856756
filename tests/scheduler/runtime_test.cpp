#include <forkline/promise.hpp>
#include <forkline/runtime.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <pthread.h>

#include <algorithm>
#include <array>
#include <memory>
#include <mutex>

#include "tests/support/death.hpp"
#include "tests/support/process.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

TEST_CASE("run and block_on yield the value or rethrow, for an awaitable or a function") {
  CHECK(run(later(value_of(1))) == 1);
  CHECK(run(value_of, 2) == 2);
  runtime tasks({.workers = 3});
  CHECK(tasks.worker_count() == 3);
  CHECK(tasks.backend() != io_backend::automatic);
  CHECK(tasks.block_on([] { return 3; }) == 3);
  CHECK_THROWS_WITH(tasks.block_on(failure("thrown")), "thrown");
}

TEST_CASE("run cancels the tasks that are left, and waits for them") {
  counter live = 0;
  run([&] {
    spawn(hang(live));
    return once(live, 1, value_of(0));
  });
  CHECK(live == 0);
}

TEST_CASE("a timed block_on of a future leaves it to be awaited again") {
  runtime tasks({.workers = 1});
  counter gate = 0;
  future<int> work = tasks.spawn(once(gate, 1, value_of(4)));
  CHECK(tasks.block_on(timeout(1ms, work)).error() == errc::timed_out);
  gate = 1;
  CHECK(tasks.block_on(work) == 4);
}

task<> block_in_a_task(runtime& tasks) {
  const doctest::Contains remedy("co_await the work instead");
  CHECK_THROWS_WITH_AS(tasks.block_on(value_of(1)), remedy, usage_error);
  CHECK_THROWS_WITH_AS(run(value_of(1)), remedy, usage_error);
  CHECK_THROWS_WITH_AS(tasks.await_termination(0s), doctest::Contains("await_termination"),
                       usage_error);
  co_return;
}

TEST_CASE("blocking on a worker names the mistake and the remedy") {
  runtime tasks({.workers = 1});
  tasks.block_on(block_in_a_task(tasks));
}

TEST_CASE("a bad option is refused by name") {
  CHECK_THROWS_WITH_AS(runtime({.workers = 1025}), doctest::Contains("1024"), usage_error);
  CHECK_THROWS_WITH_AS(runtime({.max_blocking_threads = 0}),
                       doctest::Contains("max_blocking_threads"), usage_error);
  CHECK_THROWS_WITH_AS(runtime({.blocking_keep_alive = 0s}),
                       doctest::Contains("blocking_keep_alive"), usage_error);
}

task<int> spawn_one(task<int> work) { co_return co_await spawn(std::move(work)); }

TEST_CASE("shutdown refuses external work, while live tasks run on and spawn more") {
  runtime tasks({.workers = 2});
  counter gate = 0;
  counter runs = 0;
  tasks.spawn(once(gate, 1, spawn_one(later(count_run(runs)))));
  CHECK(tasks.state() == run_state::running);
  tasks.shutdown();
  CHECK_THROWS_AS(tasks.spawn(count_run(runs)), rejected_execution);
  CHECK_THROWS_AS(tasks.block_on(count_run(runs)), rejected_execution);
  CHECK_FALSE(tasks.await_termination(1ms));
  CHECK(tasks.state() == run_state::shutdown);
  gate = 1;
  CHECK(tasks.await_termination(std::chrono::hours::max()));
  CHECK(runs == 1);
  tasks.shutdown_now();
  CHECK(tasks.state() == run_state::terminated);
}

TEST_CASE("shutdown_now cancels running work, and queued work never starts") {
  runtime tasks({.workers = 1});
  counter step = 0;
  counter runs = 0;
  tasks.spawn([&] {
    step = 1;
    block_until([&] { return step == 2; });
    CHECK(this_task::is_cancelled());
    spawn(count_run(runs));
  });
  block_until([&] { return step == 1; });
  const future<int> queued = tasks.spawn(count_run(runs));
  tasks.shutdown_now();
  tasks.shutdown();
  CHECK(tasks.state() == run_state::stop);
  step = 2;
  CHECK(tasks.await_termination(forever));
  CHECK(queued.is_cancelled());
  CHECK(runs == 0);
}

TEST_CASE("a task that races the shutdown is either refused or run") {
  for (std::size_t round = 0; round < scaled(200); ++round) {
    runtime tasks({.workers = 2});
    counter accepted = 0;
    counter runs = 0;
    std::jthread submitter([&] {
      try {
        for (;; ++accepted) tasks.spawn(count_run(runs));
      } catch (const rejected_execution&) {
      }
    });
    block_until([&] { return accepted > 0; });
    tasks.shutdown();
    submitter.join();
    REQUIRE(tasks.await_termination(forever));
    REQUIRE(runs == accepted);
  }
}

TEST_CASE("destroying a runtime unwinds every task, and leaves no thread or descriptor") {
  run(value_of(0));  // A sanitizer starts its own thread along with our first one.
  const std::size_t descriptors = open_descriptors();
  const std::size_t threads = listed_threads();
  for (const std::size_t workers : worker_counts) {
    counter live = 0;
    {
      runtime tasks({.workers = workers});
      for (int index = 0; index < 100; ++index) tasks.spawn(spawn_one(hang(live)));
      block_until([&] { return live == 100; });
    }
    CHECK(live == 0);
    CHECK(open_descriptors() == descriptors);
    block_until([&] { return listed_threads() <= threads; });
  }
}

TEST_CASE("each worker is named, and runs both hooks; what they throw goes to on_error") {
  error_log errors;
  const auto throw_name = [](const char* hook) {
    return [hook](std::size_t index) {
      std::array<char, 16> name{};
      pthread_getname_np(pthread_self(), name.data(), name.size());
      throw std::runtime_error(hook + std::to_string(index) + ' ' + name.data());
    };
  };
  runtime_options options{.workers = 2, .on_error = errors.handler()};
  options.thread_name = "a-name-that-is-too-long";
  options.on_thread_start = throw_name("start");
  options.on_thread_stop = throw_name("stop");
  CHECK(runtime(options).block_on(value_of(1)) == 1);
  strings messages = errors.messages();
  std::ranges::sort(messages);
  CHECK(messages == strings{"start0 a-name-that-i-0", "start1 a-name-that-i-1",
                            "stop0 a-name-that-i-0", "stop1 a-name-that-i-1"});
}

void fail_unobserved(runtime_options options) {
  runtime tasks(std::move(options));
  tasks.spawn(failure("two\nlines"));
  tasks.shutdown();
  tasks.await_termination(forever);
}

TEST_CASE("with no handler, or one that throws, a failure is one line on stderr") {
  child_end end = run_in_child([] { fail_unobserved({}); });
  CHECK(end.succeeded());
  CHECK(end.stderr_text == "forkline: unobserved error: two lines\n");
  end = run_in_child([] {
    fail_unobserved({.on_error = [](const std::exception_ptr&) { throw std::logic_error("bug"); }});
  });
  CHECK(end.succeeded());
  CHECK(end.said("on_error threw: bug"));
  CHECK(end.said("two lines"));
}

TEST_CASE("destroying a runtime on its own worker aborts with the remedy") {
  const child_end end = run_in_child([] {
    auto tasks = std::make_unique<runtime>();
    tasks->block_on([&] { tasks.reset(); });
  });
  CHECK(end.aborted());
  CHECK(end.said("destroy it on another thread"));
}

TEST_CASE("in the child of a fork a runtime refuses work clearly, and the parent's runs on") {
  auto tasks = std::make_unique<runtime>(runtime_options{.workers = 2});
  CHECK(tasks->block_on(value_of(1)) == 1);
  CHECK(run_in_child([&] { tasks->block_on(value_of(1)); }).said("was made before fork()"));
  CHECK(run_in_child([&] { tasks.reset(); }).succeeded());
  CHECK(tasks->block_on(later(value_of(2))) == 2);
}

}  // namespace
}  // namespace forkline::testing
