// Thread pools that are made inside a simulation.
#include <doctest/doctest.h>

#include <forkline/event.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include "tests/pool/support.hpp"

#include <chrono>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <thread>

namespace {

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

/// Makes jobs that note their number, and return it.
struct job_log {
  plain_job job(int number) {
    return [this, number, simulation = std::this_thread::get_id()] {
      CHECK(std::this_thread::get_id() == simulation);
      CHECK_FALSE(this_task::deadline().has_value());
      text += std::to_string(number);
      return number;
    };
  }

  std::string text;
};

/// Returns the different logs that the seeds give.
std::set<std::string> logs_of(const std::function<task<>(job_log&)>& test) {
  std::set<std::string> logs;
  for (std::uint64_t seed = 0; seed != 60; ++seed) {
    job_log log;
    simulate(seed, timeout(1h, test(log))).value();
    logs.insert(log.text);
  }
  return logs;
}

using some_logs = std::set<std::string>;

TEST_CASE("the seed orders the jobs of simulated threads, within what the options allow") {
  const auto orders = [](const thread_pool_options& options) {
    return logs_of([&](job_log& log) -> task<> {
      thread_pool pool(options);
      for (const int number : {1, 2, 3}) {
        static_cast<void>(
            pool.submit(job_priority(options.by_priority ? number : 0), log.job(number)));
      }
      pool.shutdown();
      co_await pool.terminated();
      CHECK(pool.completed_count() + pool.rejected_count() == 3);
      CHECK(pool.thread_count() == 0);
    });
  };
  const auto ignore = [](const std::exception_ptr&) {};
  CHECK(orders({}) == some_logs{"123"});
  CHECK(orders({.by_priority = true}) == some_logs{"132"});
  CHECK(orders({.core_threads = 2}) == some_logs{"123", "132", "213", "231"});
  CHECK(orders({.queue_capacity = 1, .on_full = overflow::discard_oldest, .on_error = ignore}) ==
        some_logs{"13"});
  CHECK(orders({.max_threads = 2,
                .queue_capacity = 0,
                .on_full = overflow::discard,
                .on_error = ignore}) == some_logs{"12", "21"});
}

TEST_CASE("a simulated pool makes callers wait for room, and shrinks in virtual time") {
  logs_of([](job_log& log) -> task<> {
    int hooks = 0;
    thread_pool pool({.max_threads = 2,
                      .keep_alive = 10s,
                      .queue_capacity = 0,
                      .after_execute = [&](const std::exception_ptr&) { ++hooks; }});
    for (int round = 1; round != 3; ++round) {
      pool.execute(log.job(1));
      pool.execute(log.job(2));
      CHECK_THROWS_AS(pool.execute(log.job(0)), rejected_execution);
      const plain_job third = log.job(3);
      const int value = co_await pool.run(third);
      CHECK(value == 3);
      co_await sleep_for(9s);
      CHECK(hooks == 3 * round);
      if (round == 1) CHECK(pool.thread_count() == 2);
    }
    co_await sleep_for(2s);
    CHECK(pool.thread_count() == 1);
    pool.set_allow_core_timeout(true);
    co_await sleep_for(1ms);
    CHECK(pool.thread_count() == 0);
  });
}

TEST_CASE("cancelled jobs of a simulated pool never run, and its destructor runs the others") {
  CHECK(logs_of([](job_log& log) -> task<> {
          thread_pool pool({.on_terminated = [&] { log.text += '.'; }});
          pool.execute(log.job(1));
          future<int> second = pool.submit(log.job(2));
          pool.execute(log.job(3));
          CHECK(second.cancel());
          pool = thread_pool::single();
          pool.execute(log.job(4));
          pool.execute(log.job(5));
          CHECK(pool.shutdown_now() == 1);
          co_await pool.terminated();
        }) == some_logs{"13.4"});
}

task<> use_pool_while_unwinding(job_log* log) {
  thread_pool pool = thread_pool::single();
  const plain_job last = log->job(2);
  pool.execute(log->job(1));
  try {
    co_await sleep_for(1h);
  } catch (const cancelled&) {
  }
  co_await shield(pool.run(last));
  pool.execute(log->job(3));
}

TEST_CASE("a simulated pool outlasts the cancellation of all tasks, but not a crash") {
  CHECK(logs_of([](job_log& log) -> task<> {
          spawn(use_pool_while_unwinding(&log));
          co_await sleep_for(1s);
        }) == some_logs{"123"});
  CHECK(logs_of([](job_log& log) -> task<> {
          const simulated::host server({.name = "server"}, use_pool_while_unwinding, &log);
          co_await yield();
          co_await yield();
          log.text += '!';
          server.crash();
          co_await sleep_for(1s);
        }) == some_logs{"!", "1!"});
}

TEST_CASE("a job of a simulation may run jobs and finish a pool, but not wait for others") {
  simulate(1, [] {
    job_log log;
    thread_pool outer = thread_pool::single();
    thread_pool inner({.queue_capacity = 0, .on_full = overflow::caller_runs});
    outer.execute([&] {
      inner.execute(log.job(1));
      inner.execute(log.job(2));
      CHECK(mentions(refusal<usage_error>([&] { inner.await_termination(1s); }), "only thread"));
      CHECK(mentions(refusal<usage_error>([] { run([] {}); }), "a simulation runs its jobs"));
      inner.shutdown();
      CHECK(inner.await_termination(1s));
    });
    outer = thread_pool::single();
    CHECK(log.text == "21");
  });
}

TEST_CASE("an idle simulated pool hides no deadlock, and works only in its own simulation") {
  std::optional<thread_pool> pool;
  const auto waits_for_ever = [&]() -> task<> {
    pool.emplace(thread_pool_options{.max_threads = 2, .queue_capacity = 0});
    for (int each = 0; each != 2; ++each) pool->execute([] {});
    event never;
    co_await never.wait();
  };
  CHECK_THROWS_AS(simulate(1, waits_for_ever), deadlock);
  const auto use = [&] { pool->execute([] {}); };
  CHECK(mentions(refusal<usage_error>(use), "works only there"));
  CHECK(mentions(refusal<usage_error>([&] { simulate(1, use); }), "works only there"));
  pool = thread_pool::single();
  CHECK(mentions(refusal<usage_error>([&] { simulate(1, use); }), "real threads"));
  CHECK(mentions(refusal<usage_error>([&] { simulate(1, pool->run([] {})); }), "real threads"));
}

}  // namespace
