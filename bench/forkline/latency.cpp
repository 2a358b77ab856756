// The latency of timers and sockets.
#include <forkline/compute.hpp>
#include <forkline/fork_join.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/when_all.hpp>

#include <thread>

#include "bench/common/work.hpp"
#include "bench/forkline/echo.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::future;
using forkline::task;

task<> sleeps(number count) {
  delays all;
  for (number turn = 0; turn < count; ++turn) {
    const auto due = clock::now() + tick;
    co_await forkline::sleep_for(tick);
    record_delay(all, due);
  }
  report_delays(std::move(all));
}

task<delays> ticker(number count) {
  delays own;
  own.reserve(count);
  auto due = clock::now();
  for (number turn = 0; turn < count; ++turn) {
    due += tick;
    co_await forkline::sleep_until(due);
    record_delay(own, due);
  }
  co_return own;
}

task<> ticks(number count, number tasks) {
  std::vector<future<delays>> tickers(tasks);
  for (auto& each : tickers) each = forkline::spawn(ticker(count));
  delays all;
  for (auto& each : tickers) {
    const delays own = co_await each;
    all.insert(all.end(), own.begin(), own.end());
  }
  report_delays(std::move(all));
}

task<> stall_after(forkline::duration wait) {
  co_await forkline::sleep_for(wait);
  std::this_thread::sleep_for(stall);
}

/// The load does not fork below this.
constexpr number largest_leaf = 18;

number serial_fib(number n) { return n < 2 ? n : serial_fib(n - 1) + serial_fib(n - 2); }

task<number> busy_fib(number n) {
  if (n <= largest_leaf) co_return serial_fib(n);
  auto [left, right] = co_await forkline::when_all(busy_fib(n - 1), busy_fib(n - 2));
  co_return left + right;
}

number forked_fib(number n) {
  if (n <= largest_leaf) return serial_fib(n);
  const auto [left, right] =
      forkline::fork_join([n] { return forked_fib(n - 1); }, [n] { return forked_fib(n - 2); });
  return left + right;
}

task<number> computed_fib(number n) { co_return co_await forkline::compute(forked_fib, n); }

using fib_task = task<number> (*)(number);

/// Keeps the workers busy until the runtime ends.
task<> load(fib_task fib_of) {
  while (true) {
    const number value = co_await fib_of(34);
    if (value != 5'702'887) std::terminate();
  }
}

void ticks_loaded(const arguments& given, fib_task fib_of) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(load(fib_of));
  runtime.block_on(ticks(given[0], 1));
}

void serve_loaded(const arguments& given, fib_task fib_of) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(load(fib_of));
  serve_with(runtime, echo<forkline::tcp_stream, buffer_bytes>);
}

}  // namespace

void run_sleep(const arguments& given) { new_runtime(given).block_on(sleeps(given[0])); }

void run_ticks_loaded(const arguments& given) { ticks_loaded(given, busy_fib); }
void run_compute_ticks_loaded(const arguments& given) { ticks_loaded(given, computed_fib); }

void run_ticks_stalled(const arguments& given) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(stall_after(tick * (given[0] / 10)));
  runtime.block_on(ticks(given[0], 8));
}

void run_serve_loaded(const arguments& given) { serve_loaded(given, busy_fib); }
void run_compute_serve_loaded(const arguments& given) { serve_loaded(given, computed_fib); }

}  // namespace bench
