// A slice is a stretch of computation with no await in it.
//
// It is a fixed number of arithmetic steps, not a wait for the clock. So a thread that loses its
// core does less work, and a count of slices measures a share of the processor.
#pragma once

#include "bench/common/program.hpp"

namespace bench {

/// A computation consists of slices of this length. It is long enough to hide the cost of a fork.
inline constexpr number leaf_us = 10;

class slice {
public:
  /// The first call measures the processor's speed, so make it before any worker is busy.
  explicit slice(number length_us)
      : steps_(static_cast<number>(steps_per_us() * static_cast<double>(length_us))),
        expected_(churn(steps_)) {}

  void run() const {
    if (churn(steps_) != expected_) throw std::runtime_error("a slice computed a wrong value");
  }

private:
  /// Each step needs the one before. The volatile accesses keep the call from being optimised away.
  [[gnu::noinline]] static number churn(number steps) {
    volatile number kept = 1;
    number state = kept;
    for (number step = 0; step < steps; ++step) state = (state ^ (state >> 29)) * 0x2545f491;
    kept = state;
    return kept;
  }

  /// Takes the fastest of many short trials, because some trials are interrupted.
  static double steps_per_us() {
    static const double measured = [] {
      constexpr number steps = 100'000;
      auto best = clock::duration::max();
      for (int trial = 0; trial < 30; ++trial) {
        const auto start = clock::now();
        churn(steps);
        best = std::min(best, clock::now() - start);
      }
      return steps / std::chrono::duration<double, std::micro>(best).count();
    }();
    return measured;
  }

  number steps_;
  number expected_;
};

}  // namespace bench
