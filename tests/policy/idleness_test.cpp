// One task makes bursts of jobs ready. The measure is the part of a job's wait during which some
// worker ran no job, whether that worker was parked, waking or searching.
#include <doctest/doctest.h>

#include <forkline/event.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>
#include <deque>
#include <map>

#include "tests/policy/doubles.hpp"
#include "tests/policy/seeds.hpp"

namespace forkline::policy {
namespace {

enum class made_ready { spawned, woken, forked, external, by_timers, by_sockets };
constexpr std::array made_ready_names{"spawned",  "woken",     "forked",
                                      "external", "by timers", "by sockets"};

struct burst {
  made_ready how;
  std::int64_t jobs;
  std::int64_t job_ns;
  bool maker_runs_one;  // Otherwise it waits for the jobs at once.
  std::int64_t gap_ns;  // The idle time before the burst.

  [[nodiscard]] std::string describe() const {
    return std::to_string(jobs) + " jobs of " + show_time(job_ns) + ", " +
           made_ready_names[static_cast<std::size_t>(how)] +
           (maker_runs_one ? ", one run by their maker, after " : ", after ") + show_time(gap_ns);
  }
};

burst random_burst(dice& random, std::int64_t most_jobs, std::int64_t shortest_ns) {
  return {static_cast<made_ready>(random.next() % made_ready_names.size()),
          random.log_uniform(2, most_jobs), random.log_uniform(shortest_ns, 10 * ms),
          random.one_in(2), random.log_uniform(10 * us, 20 * ms)};
}

struct job_times {
  std::size_t burst_index;
  std::int64_t ready_ns;
  std::int64_t start_ns;
  std::int64_t end_ns;
};

class burst_maker {
public:
  task<> run(runtime& pool, std::span<const burst> bursts) {
    std::vector<future<>> waiters;
    calls_.resize(static_cast<std::size_t>(std::ranges::max(bursts, {}, &burst::jobs).jobs));
    waiters.reserve(calls_.size());
    for (event& call : calls_) waiters.push_back(spawn(answer(call)));
    co_await sleep_for(std::chrono::milliseconds(10));
    for (; index_ < bursts.size(); ++index_) {
      now_ = &bursts[index_];
      left_ = now_->jobs;
      all_done_.reset();
      co_await make_ready(pool);
      co_await all_done_.wait();
    }
    now_ = nullptr;
    for (event& call : calls_) call.set();
    for (future<>& each : waiters) co_await each;
  }

  std::vector<job_times> jobs;

private:
  task<> make_ready(runtime& pool) {
    const burst& next = *now_;
    const std::int64_t others = next.jobs - (next.maker_runs_one ? 1 : 0);
    const std::int64_t due_ns = machine::now_ns() + next.gap_ns;
    const bool is_timed = next.how == made_ready::by_timers || next.how == made_ready::by_sockets;
    for (std::int64_t count = 0; is_timed && count < others; ++count) {
      static_cast<void>(spawn(job_at(due_ns)));
    }
    if (!is_timed || next.maker_runs_one) co_await sleep_until(at(due_ns));
    called_ns_ = machine::now_ns();
    if (next.how == made_ready::forked) co_return co_await fork(next.jobs, called_ns_);
    for (std::int64_t count = 0; !is_timed && count < others; ++count) {
      if (next.how == made_ready::woken) {
        calls_[static_cast<std::size_t>(count)].set();
      } else if (next.how == made_ready::spawned) {
        static_cast<void>(spawn(fork(1, machine::now_ns())));
      } else {
        machine::as_external_thread(
            [&] { static_cast<void>(pool.spawn(fork(1, machine::now_ns()))); });
      }
    }
    if (next.maker_runs_one) job(machine::now_ns());
  }

  static time_point at(std::int64_t ns) { return time_point(std::chrono::nanoseconds(ns)); }

  void job(std::int64_t ready_ns) {
    const std::int64_t start_ns = machine::now_ns();
    machine::work(now_->job_ns);
    jobs.push_back({index_, std::min(ready_ns, start_ns), start_ns, machine::now_ns()});
    if (--left_ == 0) all_done_.set();
  }

  task<> fork(std::int64_t count, std::int64_t ready_ns) {
    if (count == 1) co_return job(ready_ns);
    co_await when_all(fork(count / 2, ready_ns), fork(count - (count / 2), ready_ns));
  }

  task<> job_at(std::int64_t due_ns) {
    if (now_->how == made_ready::by_timers) {
      co_await sleep_until(at(due_ns));
    } else {
      event arrived;
      detail::arrive_through_driver(arrived, due_ns);
      co_await arrived.wait();
    }
    job(due_ns);
  }

  task<> answer(event& call) {
    while (true) {
      co_await call.wait();
      call.reset();
      if (now_ == nullptr) co_return;
      job(called_ns_);
    }
  }

  const burst* now_ = nullptr;
  std::size_t index_ = 0;
  std::int64_t left_ = 0;
  std::int64_t called_ns_ = 0;
  std::deque<event> calls_;
  event all_done_;
};

/// Returns, for each burst, the longest that one of its jobs waited while a worker was idle.
std::vector<std::int64_t> waits_beside_idle_worker(dice& random, std::int64_t workers,
                                                   const std::string& mix,
                                                   std::span<const burst> bursts) {
  burst_maker maker;
  run_on_machine(random, workers, mix,
                 [&](runtime& pool) { pool.block_on(maker.run(pool, bursts)); });

  std::map<std::int64_t, std::int64_t> change_in_busy;
  for (const job_times& each : maker.jobs) {
    change_in_busy.try_emplace(each.ready_ns);
    ++change_in_busy[each.start_ns];
    --change_in_busy[each.end_ns];
  }
  std::map<std::int64_t, std::int64_t> idle_ns_until;
  std::int64_t busy = 0;
  std::int64_t idle_ns = 0;
  std::int64_t last_ns = 0;
  for (const auto& [time_ns, change] : change_in_busy) {
    if (busy < workers) idle_ns += time_ns - last_ns;
    idle_ns_until[time_ns] = idle_ns;
    busy += change;
    last_ns = time_ns;
  }
  std::vector<std::int64_t> waits(bursts.size());
  for (const job_times& each : maker.jobs) {
    waits[each.burst_index] = std::max(waits[each.burst_index],
                                       idle_ns_until[each.start_ns] - idle_ns_until[each.ready_ns]);
  }
  return waits;
}

TEST_CASE("idleness: no job waits over 3 ms while a worker is idle") {
  for_each_seed(60, [](dice& random) {
    const std::int64_t workers = random_workers(random, 2);
    std::vector<burst> bursts;
    while (bursts.size() < 60) {
      // Each is repeated, so that the next one meets a scheduler that expects something else.
      const burst next = random_burst(random, 2 * workers, 1 * us);
      bursts.insert(bursts.end(), static_cast<std::size_t>(random.log_uniform(1, 10)), next);
    }
    const auto waits = waits_beside_idle_worker(random, workers, "changing bursts", bursts);
    const auto worst = static_cast<std::size_t>(std::ranges::max_element(waits) - waits.begin());
    expect(waits[worst] <= 3 * ms, "waited " + show_time(waits[worst]) + " in burst " +
                                       std::to_string(worst) + ": " + bursts[worst].describe());
  });
}

TEST_CASE("idleness: in a pattern that repeats, jobs of 50 us or more are shared at once") {
  for_each_seed(100, [](dice& random) {
    constexpr std::size_t bursts_to_learn = 10;
    const std::int64_t workers = random_workers(random, 2);
    const burst pattern = random_burst(random, random.one_in(2) ? 2 : workers, 50 * us);
    const std::vector<burst> bursts(3 * bursts_to_learn, pattern);
    const auto waits = waits_beside_idle_worker(random, workers, pattern.describe(), bursts);
    const std::int64_t worst_ns = std::ranges::max(std::span(waits).subspan(bursts_to_learn));
    // Each thief wakes the next, so every job after the second may take one more wake-up.
    const std::int64_t limit_ns = (100 * us) + ((pattern.jobs - 2) * 40 * us);
    expect(worst_ns <= limit_ns,
           "waited " + show_time(worst_ns) + ", and the limit is " + show_time(limit_ns));
  });
}

}  // namespace
}  // namespace forkline::policy
