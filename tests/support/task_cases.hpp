// Macros for a test case whose body is a task, and small tasks for such cases to await.
#pragma once

#include <forkline/task.hpp>

#include <atomic>
#include <chrono>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/runtime.hpp"

// Defines a case whose body is a task. It passes a function pointer because a lambda would be
// slower to compile.
#define COROUTINE_CASE(name, runner, body) \
  static task<> body();                    \
  TEST_CASE(name) { runner(&(body)); }     \
  static task<> body()
#define TASK_CASE(name) COROUTINE_CASE(name, on_each_size, DOCTEST_ANONYMOUS(task_case_))
#define ONE_WORKER_CASE(name) COROUTINE_CASE(name, on_one_worker, DOCTEST_ANONYMOUS(task_case_))

namespace forkline::testing {

using strings = std::vector<std::string>;
using counter = std::atomic<int>;
using flag = std::atomic<bool>;

inline bool mentions(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

/// Counts itself and its copies in `live`.
class tracked {
public:
  explicit tracked(counter& live) noexcept : live_(&live) { ++*live_; }
  tracked(const tracked& other) noexcept : tracked(*other.live_) {}
  tracked& operator=(const tracked&) = delete;
  ~tracked() { --*live_; }

private:
  counter* live_;
};

inline task<int> value_of(int value) { co_return value; }

inline task<int> failure(const char* message) {
  throw std::runtime_error(message);
  co_return 0;
}

/// Suspends for a short time, and then runs `work`.
inline task<int> later(task<int> work) {
  co_await sleep_for(std::chrono::microseconds(200));
  co_return co_await work;
}

/// Starts `work` only once `count` has reached `wanted`.
inline task<int> once(const counter& count, int wanted, task<int> work) {
  while (count < wanted) co_await sleep_for(std::chrono::microseconds(200));
  co_return co_await work;
}

/// Waits to be cancelled, and counts itself in `live` meanwhile.
inline task<int> hang(counter& live) {
  const tracked held(live);
  co_await sleep_for(forever);
  co_return 0;
}

/// Like hang(), but once it is cancelled it returns the value of `last_word`, which must not wait.
inline task<int> hang_then(counter& live, task<int> last_word) {
  const tracked held(live);
  try {
    co_await sleep_for(forever);
  } catch (const cancelled&) {
  }
  co_return co_await last_word;
}

inline task<int> count_run(counter& runs) { co_return ++runs; }

}  // namespace forkline::testing
