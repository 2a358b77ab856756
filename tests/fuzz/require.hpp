// A fuzz target reports a failure by aborting, which makes libFuzzer save the input.
#pragma once

#include <cstdio>
#include <cstdlib>

namespace forkline::testing {

inline void require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken promise: %s\n", promise);
  std::abort();
}

}  // namespace forkline::testing
