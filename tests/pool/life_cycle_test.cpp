#include <forkline/thread_pool.hpp>

#include <doctest/doctest.h>
#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <optional>

#include "tests/pool/support.hpp"
#include "tests/support/death.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

const plain_job answer = [] { return 42; };
const plain_job fail = []() -> int { throw std::runtime_error("job"); };

std::string name_of_this_thread() {
  std::array<char, 16> name{};
  pthread_getname_np(pthread_self(), name.data(), name.size());
  return name.data();
}

/// A factory whose threads cannot be created while `fails` is set.
auto failing_while(const std::atomic<bool>& fails) {
  return [&](std::size_t) { return thread_settings{.stack_size = fails ? impossible_stack : 0}; };
}

}  // namespace

TEST_CASE("shutdown runs what is queued, refuses the rest, and passes through tidying") {
  turnstile gate;
  std::vector<run_state> seen_by_hook;
  std::optional<thread_pool> pool;
  pool.emplace(thread_pool_options{.on_full = overflow::discard, .on_terminated = [&] {
                                     seen_by_hook.push_back(pool->state());
                                   }});
  pool->execute(gate.job(1));
  const auto second = pool->submit(gate.job(2));
  CHECK(pool->state() == run_state::running);
  pool->shutdown();
  CHECK(pool->state() == run_state::shutdown);
  CHECK(mentions(refusal<rejected_execution>([&] { pool->submit(answer); }), "shut down"));
  CHECK_FALSE(pool->await_termination(1ms));
  gate.open();
  CHECK(pool->await_termination(std::chrono::hours::max()));
  CHECK(completion_of(second) == "2");
  CHECK(pool->shutdown_now() == 0);
  CHECK(pool->state() == run_state::terminated);
  CHECK(pool->prestart() == 0);
  CHECK(pool->thread_count() == 0);
  CHECK(pool->rejected_count() == 1);
  CHECK(seen_by_hook == std::vector{run_state::tidying});
}

TEST_CASE("shutdown_now cancels what never started and asks the rest to stop") {
  turnstile gate;
  std::atomic<bool> started{false};
  thread_pool pool = thread_pool::fixed(2);
  const auto stoppable = pool.submit(until_stopped, &started);
  const auto stubborn = pool.submit(gate.job(1));
  const auto queued = pool.submit(answer);
  pool.execute(answer);
  CHECK(pool.shutdown_now() == 2);
  CHECK(queued.is_cancelled());
  CHECK(completion_of(stoppable) == "-1");
  pool.shutdown();
  CHECK(pool.state() == run_state::stop);
  gate.open();
  CHECK(completion_of(stubborn) == "1");
}

TEST_CASE("cancelling a running job requests its token alone, and it may still deliver") {
  std::atomic<bool> started{false};
  thread_pool pool = thread_pool::fixed(2);
  auto other = pool.submit(until_stopped, &started);
  block_until([&] { return started.exchange(false); });
  auto job = pool.submit(until_stopped, &started);
  block_until([&] { return started.load(); });
  CHECK(job.cancel());
  CHECK(completion_of(job) == "-1");
  CHECK_FALSE(other.is_done());
  other.cancel();
}

TEST_CASE("submitting while another thread shuts the pool down leaves no future incomplete") {
  std::size_t incomplete = 0;
  std::size_t miscounted = 0;
  for (std::size_t round = 0; round < scaled(10'000); ++round) {
    const bool is_bounded = round % 4 >= 2;
    thread_pool pool({.core_threads = round % 3 == 0 ? 2U : 1U,
                      .queue_capacity = is_bounded ? 2 : unbounded,
                      .on_full = overflow::discard_oldest,
                      .on_error = [](const std::exception_ptr&) {}});
    std::vector<future<int>> futures;
    std::atomic<std::size_t> calls{0};
    std::size_t cancelled = 0;
    std::thread closer([&] {
      for (std::size_t seen = calls; seen <= round % 7; seen = calls) calls.wait(seen);
      if (round % 2 == 0) return pool.shutdown();
      cancelled = pool.shutdown_now();
    });
    try {
      while (calls < 200) {
        ++calls;
        calls.notify_one();
        futures.push_back(pool.submit(answer));
      }
    } catch (const rejected_execution&) {
    }
    closer.join();
    REQUIRE(pool.await_termination(forever));
    for (const auto& each : futures) incomplete += each.is_done() ? 0 : 1;
    miscounted += pool.completed_count() + pool.rejected_count() + cancelled == calls ? 0 : 1;
  }
  CHECK(incomplete == 0);
  CHECK(miscounted == 0);
}

TEST_CASE("futures may be cancelled while their pool runs them and is destroyed") {
  for (std::size_t round = 0; round < scaled(2000); ++round) {
    std::atomic<int> ran{0};
    std::vector<future<int>> futures(30);
    std::thread canceller;
    {
      thread_pool pool = thread_pool::fixed(2);
      for (auto& each : futures) each = pool.submit(plain_job([&] { return ++ran; }));
      canceller = std::thread([&] {
        for (auto& each : futures) each.cancel();
      });
    }
    canceller.join();
    REQUIRE(std::ranges::count_if(futures, &future<int>::is_cancelled) == 30 - ran);
  }
}

TEST_CASE("hooks surround each job, and nothing that throws costs a thread") {
  error_log log;
  texts events;
  {
    thread_pool pool({.before_execute =
                          [&] {
                            events.emplace_back("before");
                            throw std::runtime_error("before");
                          },
                      .after_execute =
                          [&](const std::exception_ptr& thrown) {
                            events.push_back(thrown ? message_of(thrown) : "fine");
                            throw std::runtime_error("after");
                          },
                      .on_terminated = [] { throw std::runtime_error("terminated"); },
                      .on_error = log.handler()});
    const plain_job thread_id = gettid;
    const std::string first = completion_of(pool.submit(thread_id));
    CHECK(completion_of(pool.submit(fail)) == "job");
    CHECK(completion_of(pool.submit(thread_id)) == first);
    CHECK(events == texts{"before", "fine", "before", "job", "before", "fine"});
  }
  CHECK(log.messages() ==
        texts{"before", "after", "before", "after", "before", "after", "terminated"});
}

TEST_CASE("a failure that nobody observed goes to on_error, even after the pool has gone") {
  error_log log;
  future<int> kept;
  {
    thread_pool pool({.on_error = log.handler()});
    pool.execute(fail);
    pool.execute([]() -> result<> { return errc::too_large; });
    kept = pool.submit(fail);
  }
  CHECK(log.messages() == texts{"job", make_error_code(errc::too_large).message()});
  kept = {};
  CHECK(log.messages().size() == 3);
}

TEST_CASE("the factory sets each thread's name, stack, priority and processors") {
  const auto cpu = static_cast<std::size_t>(sched_getcpu());
  thread_pool pool({.thread_factory = [&](std::size_t number) {
    return thread_settings{
        "a-rather-long-" + std::to_string(number) + "-name", 24 << 20, 19, {cpu}};
  }});
  const plain_job inspect = [&] {
    CHECK(name_of_this_thread() == "a-rather-long-0");
    pthread_attr_t attributes;
    std::size_t stack_size = 0;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, &stack_size);
    pthread_attr_destroy(&attributes);
    CHECK(stack_size >= 24 << 20);
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    CHECK(CPU_COUNT(&cpus) == 1);
    CHECK(CPU_ISSET(cpu, &cpus));
    return getpriority(PRIO_PROCESS, 0);
  };
  CHECK(completion_of(pool.submit(inspect)) == "19");

  const plain_job is_named = [] { return name_of_this_thread() == "image-encoder-0"; };
  CHECK(completion_of(thread_pool({.name = "image-encoders"}).submit(is_named)) == "1");
}

TEST_CASE("a setting out of range fails the job, and one that the system refuses is reported") {
  error_log log;
  thread_settings settings;
  thread_pool pool(
      {.thread_factory = [&](std::size_t) { return settings; }, .on_error = log.handler()});
  const auto refuses = [&](const char* field, const thread_settings& bad) {
    settings = bad;
    return mentions(refusal<usage_error>([&] { pool.submit(answer); }), field);
  };
  CHECK(refuses("stack_size", {.stack_size = 1}));
  CHECK(refuses("nice", {.nice = 20}));
  CHECK(refuses("cpus", {.cpus = {CPU_SETSIZE}}));
  settings = {.cpus = {CPU_SETSIZE - 1}};
  CHECK(completion_of(pool.submit(answer)) == "42");
  REQUIRE(log.messages().size() == 1);
  CHECK(mentions(log.messages()[0], "cpus"));
}

TEST_CASE("when a thread cannot be created, the job fails unless a live thread will take it") {
  turnstile gate;
  std::atomic<bool> fails{true};
  thread_pool pool({.core_threads = 2,
                    .max_threads = 3,
                    .queue_capacity = 1,
                    .thread_factory = failing_while(fails)});
  CHECK_THROWS_AS(pool.submit(gate.job(0)), std::system_error);
  CHECK_THROWS_AS(pool.prestart(), std::system_error);
  CHECK(pool.thread_count() == 0);
  CHECK(pool.active_count() == 0);
  CHECK(pool.largest_thread_count() == 0);

  fails = false;
  pool.execute(gate.job(1));
  fails = true;
  const auto queued = pool.submit(gate.job(2));
  CHECK_THROWS_AS(pool.submit(gate.job(3)), std::system_error);
  gate.open();
  CHECK(completion_of(queued) == "2");
  CHECK(gate.started() == numbers{1, 2});
  CHECK(pool.rejected_count() == 2);
}

TEST_CASE("jobs that were queued for a thread that is never created fail with it") {
  std::optional<thread_pool> pool;
  future<int> queued;
  pool.emplace(thread_pool_options{.thread_factory = [&](std::size_t) -> thread_settings {
    queued = pool->submit(answer);
    pool->shutdown();
    throw std::runtime_error("no threads today");
  }});
  CHECK_THROWS_WITH(pool->submit(answer), "no threads today");
  CHECK(completion_of(queued) == "no threads today");
  CHECK(pool->state() == run_state::terminated);
  CHECK(pool->rejected_count() == 2);
}

TEST_CASE("the destructor returns only when every thread has exited, retired ones too") {
  static std::atomic<int> exits{0};
  struct slow_exit {
    ~slow_exit() {
      std::this_thread::sleep_for(5ms);
      ++exits;
    }
  };
  turnstile gate;
  {
    thread_pool pool({.max_threads = 4, .keep_alive = 0s, .queue_capacity = 0});
    for (int number = 0; number < 4; ++number) {
      pool.execute(plain_job([job = gate.job(number)] {
        thread_local const slow_exit at_exit;
        return job();
      }));
    }
    gate.open();
  }
  CHECK(exits == 4);
}

TEST_CASE("a pool moves, and assigning to one shuts down the pool that it replaces") {
  thread_pool pool = thread_pool::single();
  const auto earlier = pool.submit(answer);
  thread_pool other = thread_pool::fixed(3);
  pool = std::move(other);
  CHECK(earlier.is_done());
  CHECK(pool.core_threads() == 3);
  CHECK_THROWS_AS(other.submit(answer), usage_error);  // NOLINT(bugprone-use-after-move)
}

TEST_CASE("waiting for termination is refused where it could never end or must not block") {
  thread_pool pool = thread_pool::single();
  const plain_job wait = [&] { return pool.await_termination(forever); };
  CHECK(mentions(completion_of(pool.submit(wait)), "would wait for itself"));
  on_one_worker([&] { CHECK(mentions(refusal<usage_error>(wait), "terminated()")); });
}

TEST_CASE("destroying a pool on one of its own threads aborts") {
  const child_end end = run_in_child([] {
    auto* pool = new thread_pool(thread_pool::single());
    completion_of(pool->submit(plain_job([pool] {
      delete pool;
      return 0;
    })));
  });
  CHECK(end.aborted());
  CHECK(end.said("destroyed by one of its own jobs"));
}

TEST_CASE("in the child of a fork a pool refuses work, and can be destroyed") {
  std::optional<thread_pool> pool = thread_pool::single();
  CHECK(completion_of(pool->submit(answer)) == "42");
  const child_end end = run_in_child([&] {
    const std::string message = refusal<usage_error>([&] { pool->submit(answer); });
    pool.reset();
    throw std::runtime_error(message);
  });
  CHECK(end.said("thread_pool was made before fork()"));
}
