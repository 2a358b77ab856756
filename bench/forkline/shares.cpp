// How computations and busy tasks share the workers.
#include <forkline/channel.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/sleep.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <atomic>
#include <deque>
#include <thread>

#include "bench/common/slice.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

/// One task's work and progress. The flag and the count publish nothing, so they are relaxed.
struct alignas(64) meter {
  explicit meter(const slice& each) : work(each) {}

  /// Runs one slice, or returns false if the measurement is over.
  bool advance() {
    if (is_over.load(std::memory_order_relaxed)) return false;
    work.run();
    slices.fetch_add(1, std::memory_order_relaxed);
    return true;
  }

  slice work;
  std::atomic<number> slices{0};
  std::atomic<bool> is_over{false};
};

task<bool> fork_tree(meter& own, int depth) {
  if (depth == 0) co_return own.advance();
  auto [left, right] =
      co_await forkline::when_all(fork_tree(own, depth - 1), fork_tree(own, depth - 1));
  co_return (left && right);
}

task<> computation(meter& own) {
  for (bool goes_on = true; goes_on;) goes_on = co_await fork_tree(own, 14);
}

task<> sleeper(meter& own) {
  while (own.advance()) co_await forkline::sleep_for(std::chrono::microseconds(50));
}

task<> pass_on(meter& own, forkline::receiver<number> in, forkline::sender<number> out) {
  while (true) {
    const auto token = co_await in.recv();
    if (!token || !own.advance()) break;
    (co_await out.send(*token)).value();
  }
  out = {};
}

/// Two tasks with one token, so exactly one of them is runnable at any time.
task<> relay(meter& own) {
  auto [to_first, first] = forkline::make_channel<number>(1);
  auto [to_second, second] = forkline::make_channel<number>(1);
  to_first.try_send(0).value();
  co_await forkline::when_all(pass_on(own, first, std::move(to_second)),
                              pass_on(own, second, std::move(to_first)));
}

task<> reader(meter& own) {
  auto [out, in] = forkline::make_channel<number>(1);
  while (own.advance()) {
    out.try_send(0).value();
    (co_await in.recv()).value();
  }
}

struct side {
  task<> (*body)(meter&);
  number tasks;
  slice work;
  const forkline::scheduling_group* group = nullptr;
};

struct progress {
  std::vector<double> slices_per_second;  // Of each side.
  number ended = 0;
};

/// The calling thread keeps the time, so a starved task cannot prolong the measurement.
progress run_together(number workers, const std::vector<side>& sides, clock::duration window) {
  std::vector<std::deque<meter>> meters(sides.size());
  forkline::runtime runtime({.workers = workers});
  std::vector<forkline::future<>> running;
  for (std::size_t index = 0; index < sides.size(); ++index) {
    const side& each = sides[index];
    for (number count = 0; count < each.tasks; ++count) {
      task<> body = each.body(meters[index].emplace_back(each.work));
      running.push_back(each.group != nullptr ? runtime.spawn(each.group->run(std::move(body)))
                                              : runtime.spawn(std::move(body)));
    }
  }

  std::this_thread::sleep_for(window / 8);
  const auto start = clock::now();
  for (auto& group : meters) {
    for (meter& each : group) each.slices.store(0, std::memory_order_relaxed);
  }
  std::this_thread::sleep_for(window);
  const std::chrono::duration<double> elapsed = clock::now() - start;

  progress made;
  for (auto& group : meters) {
    number slices = 0;
    for (meter& each : group) {
      slices += each.slices.load(std::memory_order_relaxed);
      each.is_over.store(true, std::memory_order_relaxed);
    }
    made.slices_per_second.push_back(static_cast<double>(std::max<number>(slices, 1)) /
                                     elapsed.count());
  }
  for (auto& each : running) {
    runtime.block_on(each);
    ++made.ended;
  }
  return made;
}

void share(const arguments& given, task<> (*busy_task)(meter&)) {
  const std::vector<side> sides{{busy_task, given[1], slice(given[0])},
                                {computation, given[2], slice(leaf_us)}};
  const std::chrono::microseconds window(given[3] * 1000);
  const double workers_each =
      std::min(1.0, static_cast<double>(given.threads) / static_cast<double>(given[1] + given[2]));
  const progress mixed = run_together(given.threads, sides, window);
  const auto slowdown = [&](std::size_t index) {
    const double on_one_worker = run_together(1, {sides[index]}, window / 5).slices_per_second[0];
    const double fair = on_one_worker * workers_each * static_cast<double>(sides[index].tasks);
    return fair / mixed.slices_per_second[index];
  };
  report_ratio("busy", slowdown(0));
  report_ratio("computation", slowdown(1));
  report("answer", mixed.ended);
}

}  // namespace

void run_share_groups(const arguments& given) {
  const forkline::scheduling_group background({.name = "background", .shares = 250});
  const std::vector<side> sides{{relay, given[1], slice(given[0]), &background},
                                {computation, 1, slice(leaf_us)}};
  const std::chrono::microseconds window(given[2] * 1000);
  const progress mixed = run_together(given.threads, sides, window);
  const auto workers_used = [&](std::size_t index) {
    return mixed.slices_per_second[index] /
           run_together(1, {sides[index]}, window / 5).slices_per_second[0];
  };
  const double for_background = workers_used(0);
  const double over_due = 5 * for_background / (for_background + workers_used(1));
  report_ratio("miss", std::max(over_due, 1 / over_due));
  report("answer", mixed.ended);
}

void run_share_sleepers(const arguments& given) { share(given, sleeper); }
void run_share_relays(const arguments& given) { share(given, relay); }
void run_share_readers(const arguments& given) { share(given, reader); }

}  // namespace bench
