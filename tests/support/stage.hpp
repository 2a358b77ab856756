// Lets a test, from an external thread, put waiters into a wait queue one at a time.
#pragma once

#include <forkline/runtime.hpp>

#include "tests/support/runtime.hpp"

#include <atomic>
#include <cstddef>
#include <string>
#include <thread>
#include <utility>

namespace forkline::testing {

/// Starts a primitive wait, and then sets `*started`.
template <class Op>
struct announced {
  using operation_result = typename Op::operation_result;
  static constexpr bool is_primitive = true;
  static constexpr bool is_skippable = false;

  bool start(detail::slot<operation_result>& out) noexcept {
    std::atomic<bool>& flag = *started;
    const bool completed = work.start(out);  // *this may be gone from here on.
    flag = true;
    return completed;
  }

  Op work;
  std::atomic<bool>* started;
};

class stage : public runtime {
public:
  explicit stage(std::size_t workers = 2) : runtime({.workers = workers}) {}

  /// Returns once `work` is waiting in its queue, or has completed.
  template <class Op>
  future<typename Op::operation_result> start(Op work) {
    std::atomic<bool> started{false};
    auto handle = detail::spawn_at({executor()}, announced<Op>{std::move(work), &started});
    while (!started) std::this_thread::yield();
    return handle;
  }

  /// Cancels `waiter`, and returns true if it was still waiting. A waiter that has already been
  /// notified delivers its value instead.
  template <class T>
  static bool withdraw(future<T>& waiter) {
    waiter.cancel();
    while (!waiter.is_done()) std::this_thread::yield();
    return waiter.is_cancelled();
  }
};

/// Returns true if `misuse()` throws a usage_error whose message contains `naming`.
template <class F>
bool is_refused(const char* naming, F misuse) {
  try {
    static_cast<void>(misuse());
  } catch (const usage_error& error) {
    return std::string(error.what()).find(naming) != std::string::npos;
  }
  return false;
}

}  // namespace forkline::testing
