// What tests that need a runtime share.
#pragma once

#include <forkline/runtime.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>

#include <doctest/doctest.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <exception>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace forkline::testing {

/// One worker, as many as a small machine has cores, and more than that.
inline constexpr std::array<std::size_t, 3> worker_counts{1, 2, 8};

/// This is longer than any test runs, so only cancellation ends such a wait.
inline constexpr std::chrono::hours forever{24};

/// Returns `full` in an optimised build, and a twentieth of it in an unoptimised one, which is
/// about twenty times slower.
constexpr std::size_t scaled(std::size_t full) {
#if defined(__OPTIMIZE__)
  return full;
#else
  return (full + 19) / 20;
#endif
}

/// Runs the coroutine `body()` on a new runtime of each size.
template <class F>
void on_each_size(F body) {
  for (const std::size_t workers : worker_counts) {
    CAPTURE(workers);
    runtime({.workers = workers}).block_on(body);
  }
}

/// Runs the coroutine `body()` on a single worker, where the order of tasks is known.
template <class F>
void on_one_worker(F body) {
  runtime({.workers = 1}).block_on(body);
}

inline std::string message_of(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& known) {
    return known.what();
  } catch (const cancelled&) {
    return "cancelled";
  }
}

/// Awaits `work`. Returns the message of what it throws, "cancelled", or "" if it does not throw.
template <class W>
task<std::string> thrown_by(W work) {
  try {
    static_cast<void>(co_await std::move(work));
  } catch (...) {
    co_return message_of(std::current_exception());
  }
  co_return "";
}

/// Collects what reaches on_error.
class error_log {
public:
  auto handler() {
    return [this](const std::exception_ptr& error) {
      const std::lock_guard guard(mutex_);
      messages_.push_back(message_of(error));
    };
  }
  std::vector<std::string> messages() {
    const std::lock_guard guard(mutex_);
    return messages_;
  }

private:
  std::mutex mutex_;
  std::vector<std::string> messages_;
};

/// Blocks the thread until `is_true()`. If that never happens, the watchdog aborts the test.
template <class F>
void block_until(F is_true) {
  while (!is_true()) std::this_thread::sleep_for(std::chrono::microseconds(200));
}

/// Suspends the calling task until `flag` is set.
inline task<> until_set(const std::atomic<bool>& flag) {
  while (!flag) co_await sleep_for(std::chrono::microseconds(200));
}

}  // namespace forkline::testing
