// A job never starts early, so the lower bounds on times are exact. A busy machine can make a job
// late, so for an upper bound a test asks when the next run is due, and not when it happened.
#include <forkline/schedule.hpp>
#include <forkline/simulate.hpp>

#include <doctest/doctest.h>

#include <memory>
#include <numeric>

#include "tests/pool/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using step = std::function<void()>;
using awaited_step = std::function<task<>()>;

void occupy_worker(std::chrono::milliseconds span) { std::this_thread::sleep_for(span); }

}  // namespace

TEST_CASE("a job gives its value or its task's, never early, from a task or any other thread") {
  on_each_size([]() -> task<> {
    const time_point start = now();
    const int value = co_await schedule(5ms, plain_job([] { return 1; }));
    CHECK(value == 1);
    CHECK(now() - start >= 5ms);
    const int awaited = co_await schedule(-1h, []() -> task<int> {
      co_await yield();
      co_return 2;
    });
    CHECK(awaited == 2);
  });
  runtime tasks({.workers = 1});
  CHECK(completion_of(tasks.schedule(1ms, plain_job([] { return 3; }))) == "3");
  CHECK(mentions(refusal<usage_error>([] { schedule(1ms, step([] {})); }),
                 "schedule needs a runtime"));
}

TEST_CASE("on one worker, equal deadlines start in the order of submission") {
  numbers expected(300);
  std::iota(expected.begin(), expected.end(), 0);
  for (const auto delay : {-1ms, 5ms}) {
    numbers from_task;
    numbers from_outside;
    runtime tasks({.workers = 1});
    const time_point due = now() + delay;
    tasks.block_on(step([&] {
      for (const int n : expected) schedule(due, step([&, n] { from_task.push_back(n); }));
    }));
    for (const int n : expected) tasks.schedule(due, step([&, n] { from_outside.push_back(n); }));
    tasks.shutdown();
    CHECK(tasks.await_termination(forever));
    CHECK(from_task == expected);
    CHECK(from_outside == expected);
  }
}

TEST_CASE("a delay counts from the call, even if the caller keeps its worker") {
  on_one_worker([]() -> task<> {
    numbers order;
    schedule(10ms, step([&] { order.push_back(1); }));
    occupy_worker(15ms);
    co_await schedule(0ms, step([&] { order.push_back(2); }));
    CHECK(order == numbers{1, 2});
  });
}

TEST_CASE(
    "a job that takes one unit starts every two at a fixed rate, and three at a fixed delay") {
  constexpr auto unit = 5ms;
  auto rate = detail::periodic_schedule::fixed_rate(0s, 2 * unit, missed_ticks::burst);
  auto delay = detail::periodic_schedule::fixed_delay(0s, 2 * unit);
  const time_point first = rate.due();
  for (int run = 1; run <= 3; ++run) {
    rate.run_started();
    delay.run_started();
    occupy_worker(unit);
    const time_point end_of_run = now();
    rate.run_ended();
    delay.run_ended();
    CHECK(rate.due() == first + 2 * unit * run);
    CHECK(delay.due() >= end_of_run + 2 * unit);
    CHECK(delay.due() <= now() + 2 * unit);
  }

  on_each_size([&]() -> task<> {
    std::array<std::vector<time_point>, 2> starts;
    const auto job = [&](std::vector<time_point>& log) -> task<> {
      log.push_back(now());
      co_await sleep_for(unit);
      if (log.size() == 5) throw cancelled();
    };
    const time_point start = now();
    auto at_rate =
        schedule_at_fixed_rate(0s, 2 * unit, awaited_step([&] { return job(starts[0]); }));
    auto with_delay =
        schedule_with_fixed_delay(0s, 2 * unit, awaited_step([&] { return job(starts[1]); }));
    co_await thrown_by(std::move(at_rate));
    co_await thrown_by(std::move(with_delay));
    for (int run = 1; run < 5; ++run) {
      CHECK(starts[0].at(run) >= start + 2 * unit * run);
      CHECK(starts[1].at(run) >= starts[1][run - 1] + 3 * unit);
    }
  });
}

TEST_CASE("in virtual time, a job of 1 s starts exactly every 2 s by rate and every 3 s by delay") {
  numbers by_rate;
  numbers by_delay;
  simulate(0, [&]() -> task<> {
    const time_point start = now();
    const auto job = [start](numbers& log) -> task<> {
      log.push_back(static_cast<int>((now() - start) / 1ms));
      co_await sleep_for(1s);
    };
    schedule_at_fixed_rate(0s, 2s, awaited_step([job, &by_rate] { return job(by_rate); }));
    schedule_with_fixed_delay(0s, 2s, awaited_step([job, &by_delay] { return job(by_delay); }));
    co_await sleep_for(7500ms);
  });
  CHECK(by_rate == numbers{0, 2000, 4000, 6000});
  CHECK(by_delay == numbers{0, 3000, 6000});
}

TEST_CASE("runs that were missed are made up by burst, and not by skip or delay") {
  constexpr auto period = 4ms;
  for (const auto policy : {missed_ticks::burst, missed_ticks::skip, missed_ticks::delay}) {
    auto plan = detail::periodic_schedule::fixed_rate(0s, period, policy);
    const time_point first = plan.due();
    plan.run_started();
    occupy_worker(5 * period);
    plan.run_ended();
    std::this_thread::sleep_until(plan.due());

    const time_point late_start = now();
    plan.run_started();
    if (policy == missed_ticks::burst) {
      CHECK(plan.due() == first + 2 * period);
    } else if (policy == missed_ticks::skip) {
      CHECK(plan.due() > late_start);
      CHECK((plan.due() - first) % period == 0ns);
    } else {
      CHECK(plan.due() >= late_start + period);
    }
  }

  on_one_worker([&]() -> task<> {
    std::vector<time_point> ends;
    const step job = [&] {
      if (ends.empty()) occupy_worker(5 * period);
      ends.push_back(now());
      if (ends.size() == 4) throw cancelled();
    };
    co_await thrown_by(schedule_at_fixed_rate(0s, period, job, missed_ticks::delay));
    CHECK(ends.at(3) >= ends[0] + 2 * period);
  });
}

TEST_CASE("runs never overlap, however far behind they are, and other tasks still run") {
  on_each_size([]() -> task<> {
    std::atomic<int> inside{0};
    std::atomic<int> runs{0};
    std::atomic<bool> enough{false};
    auto job = schedule_at_fixed_rate(0s, 1ns, awaited_step([&]() -> task<> {
                                        CHECK(++inside == 1);
                                        co_await yield();
                                        --inside;
                                        if (++runs == 200) enough = true;
                                      }));
    auto plain = schedule_at_fixed_rate(0s, 1ns, step([] {}));
    co_await until_set(enough);
    job.cancel();
    plain.cancel();
    co_await thrown_by(std::move(job));
    co_await thrown_by(std::move(plain));
  });
}

TEST_CASE("cancelling a job that waits ends it and frees its function") {
  runtime tasks({.workers = 2});
  const auto resource = std::make_shared<int>(0);
  auto once = tasks.schedule(std::chrono::hours::max(), step([resource] { ++*resource; }));
  auto again = tasks.schedule_with_fixed_delay(forever, 1ms, step([resource] { ++*resource; }));
  for (future<>* job : {&once, &again}) {
    CHECK(job->cancel());
    CHECK_THROWS_AS(tasks.block_on(*job), future_cancelled);
  }
  CHECK(*resource == 0);
  CHECK(resource.use_count() == 1);
}

TEST_CASE("an exception ends a periodic job, completes its future and reaches on_error once") {
  error_log log;
  {
    runtime tasks({.workers = 1, .on_error = log.handler()});
    int runs = 0;
    auto job = tasks.schedule_at_fixed_rate(0s, 1ms, step([&] {
                                              if (++runs == 3) throw std::runtime_error("third");
                                            }));
    CHECK_THROWS_WITH(tasks.block_on(job), "third");
    CHECK(runs == 3);
    tasks.schedule_with_fixed_delay(0s, 1ms, step([] { throw std::runtime_error("dropped"); }));
    block_until([&] { return log.messages().size() >= 2; });
  }
  CHECK(log.messages() == texts{"third", "dropped"});
}

TEST_CASE("a failed result reaches on_error, and the job carries on") {
  error_log log;
  runtime tasks({.workers = 1, .on_error = log.handler()});
  const auto job =
      tasks.schedule_with_fixed_delay(0s, 1ms, []() -> result<> { return errc::full; });
  block_until([&] { return log.messages().size() >= 2; });
  CHECK_FALSE(job.is_done());
}

TEST_CASE("shutdown ends periodic jobs after the run in progress, and one-off jobs still run") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    std::atomic<bool> is_running{false};
    std::atomic<bool> is_shut_down{false};
    int finished_runs = 0;
    future<> born_late;
    const auto sleeping = tasks.schedule_at_fixed_rate(forever, 1s, step([] {}));
    const auto running = tasks.schedule_at_fixed_rate(
        0s, 1ns, awaited_step([&]() -> task<> {
          is_running = true;
          co_await until_set(is_shut_down);
          born_late = schedule_with_fixed_delay(0s, 1ns, step([&] { ++finished_runs; }));
          co_await yield();
          ++finished_runs;
        }));
    block_until([&] { return is_running.load(); });
    const auto once = tasks.schedule(10ms, plain_job([] { return 1; }));
    tasks.shutdown();
    CHECK_THROWS_AS(tasks.schedule(0s, step([] {})), rejected_execution);
    is_shut_down = true;
    CHECK(tasks.await_termination(forever));
    CHECK(sleeping.is_cancelled());
    CHECK(running.is_cancelled());
    CHECK(born_late.is_cancelled());
    CHECK(finished_runs == 1);
    CHECK(completion_of(once) == "1");
  }
}

TEST_CASE("shutdown_now cancels one-off jobs too") {
  runtime tasks({.workers = 1});
  const auto once = tasks.schedule(forever, plain_job([] { return 1; }));
  tasks.shutdown_now();
  CHECK(completion_of(once) == "cancelled");
}

TEST_CASE("a period or delay of zero or less is refused by name") {
  runtime tasks({.workers = 1});
  const step job = [] {};
  CHECK(
      mentions(refusal<usage_error>([&] { tasks.schedule_at_fixed_rate(0s, 0s, job); }), "period"));
  CHECK(mentions(refusal<usage_error>([&] { tasks.schedule_with_fixed_delay(0s, -1s, job); }),
                 ": delay"));
}
