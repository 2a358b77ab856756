// Small plain functions for the tests of compute().
#pragma once

#include <forkline/compute.hpp>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {

inline long plain_fib(int n) {
  if (n < 2) return n;
  const auto [a, b] = fork_join([n] { return plain_fib(n - 1); }, [n] { return plain_fib(n - 2); });
  return a + b;
}

/// Forks until it is cancelled, because it would need centuries to finish.
inline long fork_for_ever() { return plain_fib(92); }

/// Holds its worker until `count` callers have arrived, so they all run on different workers.
inline void meet(counter& arrived, int count) {
  ++arrived;
  block_until([&] { return arrived >= count; });
}

/// Like fork_join(), but `second` is stolen, and neither function begins before that. It needs a
/// free worker.
template <class F, class G>
auto fork_apart(F first, G second) {
  counter arrived = 0;
  const auto after_meeting = [&arrived](auto& fn) {
    return [&arrived, &fn]() -> decltype(auto) {
      meet(arrived, 2);
      return fn();
    };
  };
  return fork_join(after_meeting(first), after_meeting(second));
}

/// Returns the message of what `fn()` throws, "cancelled", or "" if it does not throw.
template <class F>
std::string thrown_from(F fn) {
  try {
    static_cast<void>(fn());
  } catch (...) {
    return message_of(std::current_exception());
  }
  return "";
}

/// Returns what `fn()` returns under compute(), on a new runtime.
template <class F>
auto compute_on(std::size_t workers, F fn, compute_options options = {}) {
  return runtime({.workers = workers}).block_on(compute(options, std::ref(fn)));
}

}  // namespace forkline::testing
