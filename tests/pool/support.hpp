// What the tests of pools share.
#pragma once

#include <forkline/thread_pool.hpp>

#include <condition_variable>
#include <cstddef>
#include <functional>
#include <mutex>
#include <set>
#include <stop_token>
#include <string>
#include <vector>

#include "tests/support/runtime.hpp"

namespace forkline::testing {

/// Using one type for most jobs keeps the tests quick to compile.
using plain_job = std::function<int()>;
using numbers = std::vector<int>;
using texts = std::vector<std::string>;

/// Makes numbered jobs that log their start, block until released and return their number.
/// Declare it before the pool, and release everything before the pool is destroyed.
class turnstile {
public:
  plain_job job(int number) {
    return [this, number] {
      std::unique_lock lock(mutex_);
      started_.push_back(number);
      changed_.notify_all();
      changed_.wait(lock, [&] { return is_open_ || released_.contains(number); });
      return number;
    };
  }

  void release(int number) {
    const std::lock_guard guard(mutex_);
    released_.insert(number);
    changed_.notify_all();
  }

  void open() {
    const std::lock_guard guard(mutex_);
    is_open_ = true;
    changed_.notify_all();
  }

  /// Waits until at least `count` jobs have started, and returns their numbers in that order.
  numbers started(std::size_t count = 0) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return started_.size() >= count; });
    return started_;
  }

private:
  std::mutex mutex_;
  std::condition_variable changed_;
  numbers started_;
  std::set<int> released_;
  bool is_open_ = false;
};

/// Waits for a future without a runtime. Returns its value as text, "cancelled", or the message of
/// its exception.
inline std::string completion_of(const future<int>& handle) {
  auto& state = *handle.state();
  state.block_until_done();
  state.observe();
  if (state.has_value()) return std::to_string(state.value());
  return handle.is_cancelled() ? "cancelled" : message_of(state.exception());
}

inline bool mentions(const std::string& text, const char* part) {
  return text.find(part) != std::string::npos;
}

/// Returns the message of the Error that `call` throws, or "" if it does not throw.
template <class Error>
std::string refusal(const std::function<void()>& call) {
  try {
    call();
  } catch (const Error& error) {
    return error.what();
  }
  return "";
}

/// A job that sets `started`, and returns -1 once it is asked to stop.
inline int until_stopped(std::stop_token stop, std::atomic<bool>* started) {
  *started = true;
  block_until([&] { return stop.stop_requested(); });
  return -1;
}

/// This exceeds the address space, so creating the thread really fails.
inline constexpr std::size_t impossible_stack = std::size_t{1} << 60;

}  // namespace forkline::testing
