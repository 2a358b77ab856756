// The latency of timers and sockets.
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

number serial_fib(number n) { return n < 2 ? n : serial_fib(n - 1) + serial_fib(n - 2); }

task<number> fib(number n) {
  if (n <= 18) co_return serial_fib(n);
  auto [left, right] = co_await forkline::when_all(fib(n - 1), fib(n - 2));
  co_return left + right;
}

/// Keeps the workers busy until the runtime ends.
task<> load() {
  while (true) {
    const number value = co_await fib(34);
    if (value != 5'702'887) std::terminate();
  }
}

}  // namespace

void run_sleep(const arguments& given) { new_runtime(given).block_on(sleeps(given[0])); }

void run_ticks_loaded(const arguments& given) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(load());
  runtime.block_on(ticks(given[0], 1));
}

void run_ticks_stalled(const arguments& given) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(stall_after(tick * (given[0] / 10)));
  runtime.block_on(ticks(given[0], 8));
}

void run_serve_loaded(const arguments& given) {
  forkline::runtime runtime = new_runtime(given);
  runtime.spawn(load());
  serve_with(runtime, echo<forkline::tcp_stream, buffer_bytes>);
}

}  // namespace bench
