// Jobs that run later, at a fixed rate and with a fixed delay, and the ways in which they end.
#include <forkline/forkline.hpp>

#include <chrono>
#include <exception>
#include <iostream>
#include <stdexcept>

using namespace std::chrono_literals;

namespace {

void run_once(forkline::runtime& runtime) {
  auto answer = runtime.schedule(10ms, [] { return 42; });
  std::cout << "once: " << runtime.block_on(answer) << '\n';
}

// Starts at 0, 20 and 40 ms, although each run takes 10 ms.
void beat_until_cancelled(forkline::runtime& runtime) {
  forkline::event enough;
  int beats = 0;
  auto heartbeat = runtime.schedule_at_fixed_rate(0ms, 20ms, [&]() -> forkline::task<> {
    if (enough.is_set()) co_return;
    std::cout << "fixed rate: beat " << ++beats << '\n';
    co_await forkline::sleep_for(10ms);
    if (beats == 3) enough.set();
  });
  runtime.block_on(enough.wait());

  // The job borrows this function's locals, so wait until it has really ended.
  heartbeat.cancel();
  try {
    runtime.block_on(heartbeat);
  } catch (const forkline::future_cancelled&) {
    std::cout << "fixed rate: cancelled\n";
  }
}

// Starts at 0, 30 and 60 ms: the 20 ms count from the end of a run.
void poll_until_failure(forkline::runtime& runtime) {
  auto poller =
      runtime.schedule_with_fixed_delay(0ms, 20ms, [polls = 0]() mutable -> forkline::task<> {
        std::cout << "fixed delay: poll " << ++polls << '\n';
        co_await forkline::sleep_for(10ms);
        if (polls == 3) throw std::runtime_error("the device is gone");
      });
  try {
    runtime.block_on(poller);
  } catch (const std::runtime_error& error) {
    std::cout << "fixed delay: " << error.what() << '\n';
  }
}

}  // namespace

int main() {
  // An exception that stops a periodic job goes to on_error, even if nobody holds its future.
  forkline::runtime runtime(
      {.on_error = [](const std::exception_ptr&) { std::cout << "on_error: a job failed\n"; }});
  run_once(runtime);
  beat_until_cancelled(runtime);
  poll_until_failure(runtime);
}
