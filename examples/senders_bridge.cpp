// Senders and tasks in one program: a task inside a chain of senders, a task that awaits senders,
// and a timeout that passes through both.
#include <forkline/interop/senders.hpp>
#include <forkline/runtime.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>

#include <stdexec/execution.hpp>

#include <chrono>
#include <iostream>
#include <thread>
#include <tuple>

namespace ex = stdexec;
using namespace std::chrono_literals;

namespace {

forkline::task<int> double_after(forkline::duration delay, int number) {
  co_await forkline::sleep_for(delay);
  co_return 2 * number;
}

/// Senders call forkline.
void run_a_chain(const forkline::runtime_scheduler& workers) {
  const auto doubled = [&](int number) {
    return forkline::as_sender(workers, double_after(1ms, number));
  };
  ex::sync_wait(ex::schedule(workers) | ex::then([] { return 21; }) | ex::let_value(doubled) |
                ex::then([](int answer) {
                  std::cout << "a task in a chain of senders: " << answer << '\n';
                }));
}

/// forkline calls senders.
forkline::task<> await_senders(ex::run_loop& loop) {
  const auto multiply = [&](int left, int right) {
    return ex::schedule(loop.get_scheduler()) | ex::then([=] { return left * right; });
  };
  const auto [first, second] =
      co_await forkline::await_sender(ex::when_all(multiply(2, 3), multiply(4, 5)));
  std::cout << "senders on another thread, awaited by a task: " << first << " and " << second
            << '\n';
}

forkline::task<> give_up(forkline::runtime_scheduler workers) {
  auto slow = forkline::as_sender(workers, double_after(1h, 1));
  const forkline::result<int> got =
      co_await forkline::timeout(10ms, forkline::await_sender(std::move(slow)));
  std::cout << "a timeout stops a sender, which cancels its task: "
            << (got ? "finished" : "timed out") << '\n';
}

}  // namespace

int main() {
  forkline::runtime tasks;
  const forkline::runtime_scheduler workers(tasks.handle());
  run_a_chain(workers);

  ex::run_loop loop;
  const std::jthread other([&] { loop.run(); });
  tasks.block_on(await_senders(loop));
  loop.finish();

  tasks.block_on(give_up(workers));

  tasks.shutdown();
  try {
    ex::sync_wait(ex::schedule(workers));
  } catch (const forkline::rejected_execution&) {
    std::cout << "after shutdown: refused\n";
  }
}
