// Deadlines: limiting a call, racing two, cleaning up after cancellation, and draining a scope.
#include <forkline/forkline.hpp>

#include <chrono>
#include <iostream>
#include <string>

using namespace std::chrono_literals;

namespace {

forkline::task<std::string> ask(std::string server, forkline::duration latency) {
  co_await forkline::sleep_for(latency);
  co_return "an answer from " + server;
}

forkline::task<> limit_a_call() {
  auto answer = co_await forkline::timeout(20ms, ask("the slow server", 1h));
  std::cout << "timeout: " << (answer ? *answer : answer.error().message()) << '\n';
}

forkline::task<> race_two_calls() {
  // Both may have answered, so each value is an optional.
  auto [slow, fast] =
      co_await forkline::when_any(ask("the slow server", 1h), ask("the fast server", 5ms));
  std::cout << "when_any: " << (fast ? *fast : *slow) << '\n';
}

forkline::task<> say_goodbye() {
  co_await forkline::sleep_for(1ms);  // Shielded, so it can still wait.
  std::cout << "finally: said goodbye\n";
}

forkline::task<> clean_up_after_a_timeout() {
  auto answer =
      co_await forkline::timeout(20ms, forkline::finally(ask("the slow server", 1h), say_goodbye));
  std::cout << "finally: " << (answer ? *answer : answer.error().message()) << '\n';
}

forkline::task<> drain(forkline::scope& calls) {
  calls.spawn(ask("the fast server", 5ms));
  calls.spawn(ask("the slow server", 1h));
  // At the limit, the remaining children are cancelled, and the wait lasts until they have unwound.
  auto drained = co_await forkline::timeout(50ms, calls.wait());
  std::cout << "drain: " << (drained ? "all finished" : "cancelled the rest") << ", "
            << calls.size() << " left\n";
}

forkline::task<> show_all() {
  co_await limit_a_call();
  co_await race_two_calls();
  co_await clean_up_after_a_timeout();
  co_await forkline::with_scope(drain);
}

}  // namespace

int main() { forkline::run(show_all()); }
