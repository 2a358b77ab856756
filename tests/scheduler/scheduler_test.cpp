// Tests of fairness and liveness. Most cases wait for something that never happens if a task is
// starved.
#include <forkline/channel.hpp>
#include <forkline/metrics.hpp>
#include <forkline/promise.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <sys/resource.h>

#include <algorithm>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

task<int> sleep_then_count(counter& asleep, counter& runs) {
  ++asleep;
  co_await sleep_for(5ms);
  co_return ++runs;
}

task<int> wake_then_count(future<> signal, counter& asleep, counter& runs) {
  ++asleep;
  co_await signal;
  co_return ++runs;
}

task<int> call(const std::function<void()>& function) {
  function();
  co_return 0;
}

/// Gives its worker a timer, a woken task, a spawned task and a fork, and then blocks that worker
/// in `hold`.
task<int> get_stuck(const std::function<void()>& hold, counter& runs) {
  counter asleep = 0;
  promise<> signal;
  spawn(wake_then_count(signal.get_future(), asleep, runs));
  spawn(sleep_then_count(asleep, runs));
  while (asleep != 2) co_await yield();
  signal.set_value();
  spawn(count_run(runs));
  co_await when_all(call(hold), count_run(runs));
  co_return 0;
}

task<int> stay_busy(const counter& runs, int wanted) {
  while (runs < wanted) co_await value_of(0);
  co_return 0;
}

TEST_CASE("the timers, tasks and forks of a worker stuck in a loop, a sleep or a lock still run") {
  counter runs = 0;
  std::mutex lock;
  const std::function<void()> spin = [&] {
    while (runs != 4) {
    }
  };
  const std::function<void()> nap = [&] { block_until([&] { return runs == 4; }); };
  const std::function<void()> block = [&] { const std::lock_guard guard(lock); };
  for (const auto* hold : {&spin, &nap, &block}) {
    for (const bool is_other_busy : {false, true}) {
      CAPTURE(is_other_busy);
      runs = 0;
      runtime tasks({.workers = 2});
      const std::lock_guard guard(lock);
      if (is_other_busy) tasks.spawn(stay_busy(runs, 4));
      tasks.spawn(get_stuck(*hold, runs));
      block_until([&] { return runs == 4; });
    }
  }
}

task<> raise_when(future<> asked, flag& raised) {
  co_await asked;
  raised = true;
}

task<> block_on_woken_task() {
  flag has_run = false;
  const auto wait = [&] { block_until([&] { return has_run.load(); }); };
  promise<> ask;
  future<> woken = spawn(raise_when(ask.get_future(), has_run));
  // After many short time slices, the worker does not offer its next woken task to others.
  for (std::size_t slice = 0; slice < scaled(200'000); ++slice) co_await yield();
  ask.set_value();
  future<> spawned = spawn(wait);
  wait();
  co_await woken;
  co_await spawned;
}

TEST_CASE("a thief takes the task that a stuck worker woke, before any that it spawned later") {
  for (int round = 0; round < 5; ++round) runtime({.workers = 2}).block_on(block_on_woken_task());
}

task<int> relay(sender<int> out, receiver<int> in) {
  while (true) {
    (co_await out.send(1)).value();
    (co_await in.recv()).value();
  }
}

task<int> always_ready() {
  const auto [out, in] = make_channel<int>(1);
  co_return co_await relay(out, in);
}

task<int> wake_each_other() {
  const auto [ping_out, ping_in] = make_channel<int>(1);
  const auto [pong_out, pong_in] = make_channel<int>(1);
  co_await when_all(relay(ping_out, pong_in), relay(pong_out, ping_in));
  co_return 0;
}

task<int> always_yield() {
  while (true) co_await yield();
}

task<int> compute_until_cancelled() {
  while (!this_task::is_cancelled()) co_await value_of(0);
  co_return 0;
}

task<int> always_time_out() {
  while (!this_task::is_cancelled())
    static_cast<void>(co_await timeout(300us, compute_until_cancelled()));
  co_return 0;
}

task<int> respawn() {
  spawn(respawn);
  co_return 0;
}

task<> cancel_one_of_a_crowd(task<int> (*hog)()) {
  std::vector<future<int>> crowd(50);
  for (auto& each : crowd) each = spawn(hog());
  while (metrics().workers[0].queued_paused != crowd.size()) co_await sleep_for(200us);
  crowd[25].cancel();
  const worker_metrics queues = metrics().workers[0];
  CHECK(queues.queued_paused == crowd.size() - 1);
  CHECK(queues.queued_woken == 1);
}

TEST_CASE("a task that is cancelled after it yielded or was preempted is woken, not left to wait") {
  for (const auto hog : {always_ready, always_yield}) {
    runtime({.workers = 1}).block_on(cancel_one_of_a_crowd(hog));
  }
}

ONE_WORKER_CASE(
    "a yield lets the tasks that were spawned before it go first, however slow they are") {
  counter runs = 0;
  const auto slow = [&runs] {
    std::this_thread::sleep_for(1ms);
    ++runs;
  };
  for (int round = 1; round <= 3; ++round) {
    for (int count = 0; count < 20; ++count) spawn(slow);
    co_await yield();
    CHECK(runs == 20 * round);
  }
}

task<int> use_each_source() {
  co_await yield();
  co_await sleep_for(200us);
  co_return co_await spawn(value_of(1));
}

TEST_CASE("no endless stream of work starves a timer, a yield, a spawn or an external task") {
  for (const std::size_t workers : {1, 2}) {
    for (const auto hog : {always_ready, wake_each_other, always_yield, always_time_out, respawn}) {
      runtime tasks({.workers = workers});
      for (std::size_t index = 0; index < workers; ++index) tasks.spawn(hog());
      for (int round = 0; round < 3; ++round) CHECK(tasks.block_on(use_each_source()) == 1);
    }
  }
}

ONE_WORKER_CASE("a branch whose waits are always ready does not starve the next branch") {
  const std::string thrown = co_await thrown_by(when_all(always_ready(), failure("sibling")));
  CHECK(thrown == "sibling");
}

/// Returns how many sends, each after `work`, it made while `runs` was 0. It gives up at 2,000.
task<int> send_until_run(const counter& runs, std::chrono::microseconds work) {
  const auto [out, in] = make_channel<int>(unbounded);
  int sends = 0;
  for (; runs == 0 && sends < 2000; ++sends) {
    const auto end = std::chrono::steady_clock::now() + work;
    while (std::chrono::steady_clock::now() < end) {
    }
    (co_await out.send(0)).value();
  }
  co_return sends;
}

task<int> sends_before_next_branch(std::chrono::microseconds work) {
  counter runs = 0;
  const auto both = co_await when_all(send_until_run(runs, work), count_run(runs));
  co_return std::get<0>(both);
}

task<int> most_sends_before_next_branch(std::size_t task_count, std::chrono::microseconds work) {
  std::vector<future<int>> all(task_count);
  for (auto& each : all) each = spawn(sends_before_next_branch(work));
  int most = 0;
  for (auto& each : all) {
    const int sends = co_await each;
    most = std::max(most, sends);
  }
  co_return most;
}

TEST_CASE("the next branch starts after 512 ready waits, however slow and whatever else runs") {
  // With 50 microseconds between them, 128 waits outlast several of the monitor's ticks.
  for (const auto work : {0us, 50us}) {
    for (const std::size_t task_count : {1, 2}) {
      INFO(task_count << " tasks, " << work.count() << " microseconds");
      runtime tasks({.workers = 1});
      CHECK(tasks.block_on(most_sends_before_next_branch(task_count, work)) <= 512 + 1);
    }
  }
}

/// Runs a task, and requests preemption as soon as that has suspended, as the monitor may.
struct ticks_on_suspending : detail::operation<ticks_on_suspending, int> {
  explicit ticks_on_suspending(task<int> inner) noexcept : work(std::move(inner)) {}

  bool begin(detail::slot<int>& out) noexcept {
    if (work.start(out)) return true;
    detail::this_worker().stack_limit = detail::worker_core::preemption_requested;
    return false;
  }

  task<int> work;
};

task<int> send_once(const sender<int>& out) {
  (co_await out.send(0)).value();
  co_return co_await value_of(1);  // If the send has spent the budget, the task suspends here.
}

task<int> send_and_tick_until_run(const counter& runs) {
  const auto [out, in] = make_channel<int>(unbounded);
  int sends = 0;
  while (runs == 0 && sends < 2000) {
    const int sent = co_await ticks_on_suspending(send_once(out));
    sends += sent;
  }
  co_return sends;
}

ONE_WORKER_CASE("the next branch starts after 512 ready waits, though a tick comes just then") {
  counter runs = 0;
  const auto both = co_await when_all(send_and_tick_until_run(runs), count_run(runs));
  CHECK(std::get<0>(both) == 512);

  runs = 0;
  std::vector<task<int>> branches;
  branches.push_back(send_and_tick_until_run(runs));
  while (branches.size() < 5) branches.push_back(count_run(runs));
  const std::vector<int> all = co_await when_all(std::move(branches));
  CHECK(all.front() == 512);
}

task<int> send_at_each_leaf(int depth, sender<int>& out, counter& live, int& most_live) {
  const tracked held(live);
  most_live = std::max(most_live, live.load());
  if (depth == 0) {
    (co_await out.send(0)).value();
  } else {
    co_await when_all(send_at_each_leaf(depth - 1, out, live, most_live),
                      send_at_each_leaf(depth - 1, out, live, most_live));
  }
  co_return 0;
}

ONE_WORKER_CASE(
    "a fork tree is walked depth first, though it shares its worker and its leaves wait") {
  auto [out, in] = make_channel<int>(unbounded);
  future<int> other = spawn(always_ready());
  counter live = 0;
  int most_live = 0;
  co_await send_at_each_leaf(12, out, live, most_live);
  CHECK(most_live == 13);
  other.cancel();
}

task<int> note_start(std::string& log, char letter) {
  log += letter;
  co_return 0;
}

task<std::string> order_of_spawns() {
  std::string log;
  for (const char letter : {'a', 'b', 'c'}) spawn(note_start(log, letter));
  while (log.size() != 3) co_await yield();
  co_return log;
}

TEST_CASE("a worker takes its spawned tasks newest first, or oldest first by option") {
  CHECK(runtime({.workers = 1}).block_on(order_of_spawns()) == "cba");
  CHECK(runtime({.workers = 1, .local_order = queue_order::fifo}).block_on(order_of_spawns()) ==
        "abc");
}

TEST_CASE("no wake-up is lost when work arrives just as the workers park or wake") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    counter runs = 0;
    constexpr int rounds = scaled(10'000);
    const auto submit = [&] {
      for (int round = 0; round < rounds; ++round) {
        tasks.block_on(round % 16 == 0 ? later(count_run(runs)) : count_run(runs));
      }
    };
    std::jthread other(submit);
    submit();
    other.join();
    CHECK(runs == 2 * rounds);
  }
}

/// Returns the other threads' context switches, and their processor time in microseconds.
std::pair<long, long> activity_of_other_threads() {
  rusage all{};
  rusage own{};
  getrusage(RUSAGE_SELF, &all);
  getrusage(RUSAGE_THREAD, &own);
  const auto microseconds = [](const rusage& usage) {
    return ((usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1'000'000) + usage.ru_utime.tv_usec +
           usage.ru_stime.tv_usec;
  };
  return {all.ru_nvcsw + all.ru_nivcsw - own.ru_nvcsw - own.ru_nivcsw,
          microseconds(all) - microseconds(own)};
}

TEST_CASE("an idle runtime uses no processor time, even with a long timer pending") {
  counter live = 0;
  runtime tasks({.workers = 8});
  tasks.spawn(hang(live));
  tasks.block_on(once(live, 1, use_each_source()));
  // ThreadSanitizer's own thread wakes every 100 ms, so the window is shorter than that.
  block_until([] {
    const auto [switches, microseconds] = activity_of_other_threads();
    std::this_thread::sleep_for(70ms);
    const auto [switches_after, microseconds_after] = activity_of_other_threads();
    return switches_after == switches && microseconds_after - microseconds < 500;
  });
  CHECK(live == 1);
}

}  // namespace
}  // namespace forkline::testing
