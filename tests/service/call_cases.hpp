// What the tests of retriers, hedgers and single flights share.
#pragma once

#include <forkline/propagate.hpp>
#include <forkline/result.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <chrono>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "tests/support/task_cases.hpp"
#include "tests/support/throws.hpp"

// Defines a case whose body is a task that runs in virtual time, with several seeds.
#define SEEDED_CASE(name) COROUTINE_CASE(name, with_each_seed, DOCTEST_ANONYMOUS(task_case_))

namespace forkline::testing {

using answer = result<int>;
using numbers = std::vector<std::int64_t>;

inline void with_each_seed(task<> (*body)()) {
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    simulate(seed, body());
  }
}

/// Notes when things happen, in whole milliseconds since it was made. It is for simulations.
struct stopwatch {
  [[nodiscard]] std::int64_t ms() const { return (now() - start) / std::chrono::milliseconds(1); }
  void note() { notes.push_back(ms()); }

  time_point start = now();
  numbers notes;
};

inline task<answer> answer_after(duration delay, answer given) {
  co_await or_end(sleep_for(delay));
  co_return given;
}

/// Waits to be cancelled, and then yields `given` all the same.
inline task<answer> answer_when_cancelled(answer given) {
  try {
    co_await sleep_for(forever);
  } catch (const cancelled&) {
  }
  co_return given;
}

template <class Error>
task<answer> throw_after(duration delay, const char* message) {
  co_await or_end(sleep_for(delay));
  throw Error(message);
}

/// Spawns `work`, and cancels it after the caller has given way `steps` times. Across steps and
/// seeds, that reaches every await of the work. Yields `errc::timed_out` if the work was cancelled.
inline task<answer> cancel_after_steps(int steps, task<answer> work) {
  future<answer> running = spawn(std::move(work));
  for (int step = 0; step < steps; ++step) {
    if (step % 4 == 3) {
      co_await sleep_for(std::chrono::microseconds(100));
    } else {
      co_await yield();
    }
  }
  running.cancel();
  co_await detail::done_wait(running.state());
  if (running.is_cancelled()) co_return errc::timed_out;
  co_return co_await running;
}

}  // namespace forkline::testing
