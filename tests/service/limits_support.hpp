// What the tests of the limiters and the pool share.
#pragma once

#include <forkline/future.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>

#include <doctest/doctest.h>

#include <cstdint>
#include <string>

#include "tests/support/runtime.hpp"

namespace forkline::testing {

/// Simulates the coroutine `body()` with each of the first `seeds` seeds.
template <class F>
void with_seeds(std::uint64_t seeds, F body) {
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    CAPTURE(seed);
    simulate(seed, body);
  }
}

/// Lets every task that is ready run until it waits. In a simulation, time passes only after that.
inline detail::sleep_operation settle() { return sleep_for(std::chrono::nanoseconds(1)); }

/// Returns true if `misuse()` throws a usage_error that names `option`.
template <class F>
bool blames(const std::string& option, F misuse) {
  try {
    misuse();
  } catch (const usage_error& error) {
    return std::string(error.what()).find('`' + option + '`') != std::string::npos;
  }
  return false;
}

/// Waits for a task however it ends.
template <class T>
task<> until_done(future<T>& work) {
  co_await detail::done_wait(work.state());
}

}  // namespace forkline::testing
