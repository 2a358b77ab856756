// Prints how many seeds it takes, on average, to find each planted bug.
#include <forkline/simulate.hpp>

#include "tests/simulation/planted_bugs.hpp"

#include <cstdint>
#include <cstdio>
#include <exception>

int main() {
  constexpr std::uint64_t seeds = 100'000;
  for (const auto& bug : forkline::testing::planted_bugs()) {
    std::uint64_t failures = 0;
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      try {
        forkline::simulate(seed, bug.test);
      } catch (const std::exception&) {
        ++failures;
      }
    }
    if (failures == 0) {
      std::printf("%8s  %s\n", "never", bug.name);
    } else {
      std::printf("%8.1f  %s\n", double{seeds} / static_cast<double>(failures), bug.name);
    }
  }
}
