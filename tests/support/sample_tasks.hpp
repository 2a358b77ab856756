// Small tasks that fail, wait to be cancelled or return a given result.
#pragma once

#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <atomic>
#include <stdexcept>

#include "tests/support/runtime.hpp"

namespace forkline::testing::sample {

inline task<> fail(const char* message) {
  co_await yield();
  throw std::domain_error(message);
}

inline task<> hang(std::atomic<int>& started) {
  ++started;
  co_await sleep_for(forever);
}

inline task<result<int>> answer(result<int> outcome, int yields = 0) {
  while (yields-- > 0) co_await yield();
  co_return outcome;
}

}  // namespace forkline::testing::sample
