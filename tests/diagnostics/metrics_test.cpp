// Metrics and traces. check_outputs.py gives both to real parsers.
#include "tests/support/runtime.hpp"

#include <forkline/event.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/metrics.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/schedule.hpp>
#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/thread_pool.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <numeric>

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

template <class T>
T total(const runtime_metrics& figures, T worker_metrics::* field) {
  T sum{};
  for (const worker_metrics& each : figures.workers) sum += each.*field;
  return sum;
}

bool has(std::string_view text, std::string_view part) {
  return text.find(part) != std::string::npos;
}

task<> sleep_often(int count) {
  for (int round = 0; round < count; ++round) co_await sleep_for(1us);
}

task<> await_event(event& wanted) { co_await wanted.wait(); }

task<> block_until_met(std::atomic<int>& arrived) {
  ++arrived;
  block_until([&] { return arrived == 2; });
  co_return;
}

/// Can complete only if another worker steals its second branch.
task<> need_a_thief() {
  std::atomic<int> arrived{0};
  co_await when_all(block_until_met(arrived), block_until_met(arrived));
}

task<> send_one_byte() {
  auto listener = tcp_listener::bind("127.0.0.1:0").value();
  auto client = co_await tcp_stream::connect(listener.local_address());
  auto server = co_await listener.accept();
  std::array<char, 1> byte{'x'};
  const auto sent = co_await client.value().write_all(byte);
  const auto received = co_await server.value().read(byte);
  CHECK((sent && received));
}

}  // namespace

TEST_CASE("metrics count tasks, timers and I/O operations exactly") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    tasks.block_on(sleep_often(10));
    tasks.block_on(send_one_byte());
    tasks.block_on([] { spawn(sleep_for(forever)); });
    block_until([&] {
      const runtime_metrics now = tasks.metrics();
      return total(now, &worker_metrics::timers_pending) == 1 && now.tasks_alive == 1;
    });
    tasks.shutdown_now();
    REQUIRE(tasks.await_termination(forever));

    const runtime_metrics last = tasks.metrics();
    CHECK(last.workers.size() == workers);
    CHECK(last.tasks_spawned == 4);
    CHECK(last.tasks_alive == 0);
    CHECK(total(last, &worker_metrics::timers_fired) == 10);
    CHECK(total(last, &worker_metrics::timers_pending) == 0);
    CHECK(total(last, &worker_metrics::io_operations) == 4);
    CHECK(total(last, &worker_metrics::tasks_run) >= 15);
    CHECK(total(last, &worker_metrics::parks) >= 1);
    CHECK(total(tasks.metrics(), &worker_metrics::busy_time) ==
          total(last, &worker_metrics::busy_time));
  }
  CHECK_THROWS_AS(static_cast<void>(metrics()), usage_error);
}

TEST_CASE("a task is counted once, whichever way it was launched") {
  runtime tasks({.workers = 1});
  const auto nothing = [] {};
  const auto launch_each_way = [&](scope& children) -> task<> {
    co_await spawn(nothing);
    co_await tasks.spawn(nothing);
    co_await children.spawn(nothing);
    co_await schedule(duration(), nothing);
    co_await tasks.schedule(duration(), nothing);
    const runtime_metrics figures = metrics();
    CHECK(figures.tasks_spawned == 6);
    CHECK(figures.tasks_alive == 1);

    std::array pending{schedule(forever, nothing), schedule_at_fixed_rate(forever, 1s, nothing),
                       schedule_with_fixed_delay(forever, 1s, nothing)};
    CHECK(metrics().tasks_alive == 4);
    for (future<>& job : pending) job.cancel();
    while (metrics().tasks_alive > 1) co_await yield();
    CHECK(metrics().tasks_alive == 1);
    CHECK(metrics().tasks_spawned == 9);
  };
  tasks.block_on(with_scope(launch_each_way));
}

TEST_CASE("a held worker shows as busy time, as queues and as a delay from wake to run") {
  constexpr std::size_t waiters = 122;  // The delay is sampled for two of them.
  constexpr auto held = 12ms;
  event go;
  runtime tasks({.workers = 1, .stall_threshold = 0s});
  const auto hold = [&]() -> task<> {
    const worker_metrics before = metrics().workers[0];
    go.set();
    spawn([] {});
    std::thread([&] { tasks.spawn([] {}); }).join();
    std::this_thread::sleep_for(held);
    const runtime_metrics during = metrics();
    CHECK(during.workers[0].busy_time - before.busy_time >= held);
    CHECK(during.workers[0].queued_woken == waiters);
    CHECK(during.workers[0].queued_spawned == 1);
    CHECK(during.workers[0].queued_forks == 1);
    CHECK(during.queued_shared == 1);
    co_return;
  };
  const auto parent = [&]() -> task<> {
    for (std::size_t count = 0; count < waiters; ++count) spawn(await_event(go));
    while (metrics().workers[0].tasks_run <= waiters || metrics().workers[0].queued_spawned != 0) {
      co_await yield();
    }
    co_await when_all(hold(), yield());
  };
  tasks.block_on(parent);
  block_until([&] { return tasks.metrics().tasks_alive == 0; });

  const delay_histogram delays = tasks.metrics().workers[0].wake_delay;
  const auto past_10_ms = std::ranges::find(delays.bounds_us, 30'000U) - delays.bounds_us.begin();
  CHECK(std::reduce(delays.counts.begin(), delays.counts.end()) == 2);
  CHECK(std::reduce(delays.counts.begin() + past_10_ms, delays.counts.end()) == 2);
  CHECK(delays.sum >= 2 * held);

  // A parked worker does not count as busy.
  block_until([&] {
    const auto before = tasks.metrics().workers[0].busy_time;
    std::this_thread::sleep_for(1ms);
    return tasks.metrics().workers[0].busy_time == before;
  });
}

TEST_CASE("metrics include the blocking threads and a pool of the user's") {
  runtime tasks({.workers = 1});
  CHECK(tasks.metrics().pools.empty());
  const runtime_metrics inside = tasks.block_on(run_blocking([&] { return tasks.metrics(); }));
  REQUIRE(!inside.pools.empty());
  CHECK(inside.pools[0].name == "blocking");
  CHECK(inside.pools[0].active_threads == 1);

  std::atomic<int> arrived{0};
  const auto hold = [&] {
    ++arrived;
    block_until([&] { return arrived >= 2; });
  };
  thread_pool own({.queue_capacity = 2, .on_full = overflow::discard, .name = "own"});
  own.execute(hold);
  block_until([&] { return arrived == 1; });
  for (int count = 0; count < 5; ++count) own.execute(hold);
  const pool_metrics full = own.metrics();
  ++arrived;
  CHECK(full.name == "own");
  CHECK(full.threads == 1);
  CHECK(full.queued_jobs == 2);
  CHECK(full.rejected_jobs == 3);
  block_until([&] { return own.metrics().completed_jobs == 3; });
}

TEST_CASE("Prometheus text has exact seconds, cumulative buckets and labels that stay distinct") {
  runtime_metrics figures{.tasks_alive = 5, .workers = {{}, {.steals = 7, .busy_time = 20'050ms}}};
  figures.workers[1].wake_delay = {.counts = {1, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4}, .sum = 10s};
  figures.workers[1].steal_attempts = 9;
  figures.pools = {{.name = "a\"} 1\n\\\r", .threads = 3}, {.name = "\xFE"}, {.name = "\xFF"}};
  const std::string text = to_prometheus(figures);
  for (const std::string line : {
           "# TYPE forkline_tasks_alive gauge",
           "forkline_tasks_alive 5",
           "# TYPE forkline_worker_steals_total counter",
           R"(forkline_worker_steals_total{worker="1"} 7)",
           R"(forkline_worker_steal_attempts_total{worker="1"} 9)",
           R"(forkline_worker_busy_seconds_total{worker="0"} 0)",
           R"(forkline_worker_busy_seconds_total{worker="1"} 20.05)",
           R"(forkline_worker_wake_delay_seconds_bucket{worker="1",le="0.00003"} 3)",
           R"(forkline_worker_wake_delay_seconds_bucket{worker="1",le="+Inf"} 7)",
           R"(forkline_worker_wake_delay_seconds_sum{worker="1"} 10)",
           R"(forkline_pool_threads{pool="a\"} 1\n\\�"} 3)",
           R"(forkline_pool_threads{pool="�"} 0)",
           R"(forkline_pool_threads{pool="�#2"} 0)",
       }) {
    CHECK_MESSAGE(has(text, '\n' + line + '\n'), line);
  }
}

TEST_CASE("each figure of the tools of a service has a series of its own") {
  runtime_metrics figures;
  CHECK(to_prometheus(figures).empty());
  figures.retriers = {{"a", 1, 2, 3, 4, 5, 6, 7}, {.name = "a"}};
  figures.hedgers = {{"a", 1, 2, 3, 4, 5, 6s}};
  figures.single_flights = {{"a", 1, 2, 3, 4}};
  figures.rate_limiters = {{"a", 1, 2, 3, 4, 5, 6s}, {.name = "\"", .tokens = 0.25}};
  figures.concurrency_limiters = {{"a", 1, 2, 3, 4s, 5, 6, 7, 8, 9s}};
  figures.resource_pools = {{"a", 1, 2, 3, 4, 5, 6, 7, 8s, 9, 10, 11, 12, 13}};
  const std::string text = to_prometheus(figures);
  // The series are given in the order of the struct's members.
  const auto check = [&](const std::string& tool, std::initializer_list<const char*> series) {
    int value = 0;
    for (const char* name : series) {
      std::string line = "\nforkline_";
      line.append(tool).append("_").append(name).append("{").append(tool).append("=\"a\"} ");
      line.append(std::to_string(++value)) += '\n';
      CHECK_MESSAGE(has(text, line), line);
    }
  };
  check("retrier", {"calls_total", "retries_total", "recovered_total", "not_retryable_total",
                    "out_of_attempts_total", "out_of_budget_total", "out_of_time_total"});
  check("hedger", {"calls_total", "hedges_total", "wins_total", "out_of_budget_total",
                   "out_of_time_total", "delay_seconds"});
  check("single_flight", {"started_total", "joined_total", "abandoned_total", "in_flight"});
  check("rate_limiter", {"tokens", "waiting", "admitted_total", "refused_total", "cancelled_total",
                         "wait_seconds_total"});
  check("concurrency_limiter",
        {"limit", "running", "waiting", "run_seconds", "admitted_total", "refused_total",
         "cancelled_total", "unanswered_total", "wait_seconds_total"});
  check("resource_pool",
        {"max_size", "in_use", "idle", "waiting", "acquired_total", "refused_total",
         "cancelled_total", "wait_seconds_total", "created_total", "create_failures_total",
         "check_failures_total", "discarded_total", "expired_total"});
  CHECK(has(text, "# TYPE forkline_retrier_calls_total counter\n"));
  CHECK(has(text, "# TYPE forkline_hedger_delay_seconds gauge\n"));
  CHECK(has(text, R"(forkline_retrier_calls_total{retrier="a#2"} 0)"));
  CHECK(has(text, R"(forkline_rate_limiter_tokens{rate_limiter="\""} 0.25)"));
}

TEST_CASE("a steal shows in the metrics and in the trace") {
  runtime tasks({.workers = 2});
  tasks.start_trace();
  tasks.block_on(need_a_thief());
  CHECK(total(tasks.metrics(), &worker_metrics::steals) >= 1);
  CHECK(total(tasks.metrics(), &worker_metrics::steal_attempts) >= 1);
  CHECK(has(tasks.stop_trace(), R"("name":"steal")"));
}

TEST_CASE("a trace keeps the newest events that fit, and only while it is on") {
  runtime tasks({.workers = 1});
  const auto named = [](std::string name) -> task<> {
    this_task::set_name(name);
    co_await sleep_often(200);
  };
  tasks.block_on(named("before"));
  tasks.start_trace(8000);
  tasks.block_on(named("older"));
  tasks.block_on(named(std::string(51, 'n').append("é")));
  const std::string trace = tasks.stop_trace();
  CHECK(!has(trace, "before"));
  CHECK(!has(trace, "older"));
  CHECK(has(trace, '"' + std::string(51, 'n') + '"'));
  CHECK(has(trace, "flow_in"));
  CHECK(std::ranges::count(trace, '\n') < 110);

  CHECK_THROWS_AS(static_cast<void>(tasks.stop_trace()), usage_error);
  CHECK_THROWS_AS(tasks.start_trace(100), usage_error);
  tasks.start_trace();
  CHECK_THROWS_AS(tasks.start_trace(), usage_error);
  CHECK(!has(tasks.stop_trace(), "nnn"));
}

TEST_CASE("traces and metrics can be taken while the workers are busy, and no counter falls") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    for (int count = 0; count < 8; ++count) tasks.spawn(sleep_often(1'000'000'000));
    runtime_metrics last = tasks.metrics();
    for (std::size_t with_tasks = 0; with_tasks < scaled(200);) {
      tasks.start_trace(20'000);
      std::this_thread::sleep_for(50us);
      const runtime_metrics next = tasks.metrics();
      for (std::size_t index = 0; index < workers; ++index) {
        REQUIRE(next.workers[index].busy_time >= last.workers[index].busy_time);
      }
      last = next;
      const std::string trace = tasks.stop_trace();
      REQUIRE(!has(trace, ":-"));
      with_tasks += has(trace, "unnamed task") ? 1 : 0;
    }
  }
}
