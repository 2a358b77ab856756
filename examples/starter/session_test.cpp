// Runs session() in virtual time, on in-memory connections that split and delay bytes.
// A failure prints its seed. To see that run again, set FORKLINE_SEED to it.
#include "session.hpp"

#include <chrono>
#include <stdexcept>
#include <utility>

namespace {

using namespace std::chrono_literals;

void expect(bool holds, const char* promise) {
  if (!holds) throw std::runtime_error(promise);
}

forkline::task<> ask_twice(forkline::memory_stream server) {
  const auto sent = co_await server.write_all("hello\nworld\n");
  sent.value();
  server.shutdown_write().value();
  const auto answers = co_await forkline::read_all(server, 100);
  expect(answers.value() == "HELLO\nWORLD\n", "each line is answered in capitals");
}

forkline::task<> lines_are_answered() {
  auto [near, far] = forkline::memory_stream::pair({.max_delay = 100ms});
  forkline::event stopping;
  co_await forkline::when_all(session(std::move(far), stopping), ask_twice(std::move(near)));
}

forkline::task<> a_silent_client_is_dropped() {
  auto [near, far] = forkline::memory_stream::pair();
  forkline::event stopping;
  const forkline::time_point start = forkline::now();
  co_await session(std::move(far), stopping);
  expect(forkline::now() - start == 30s, "a silent client is dropped after 30 s");
}

}  // namespace

int main() {
  for (const auto test : {lines_are_answered, a_silent_client_is_dropped}) {
    if (forkline::find_failing_seed({.count = 100}, test)) return 1;
  }
}
