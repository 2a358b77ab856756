// Random numbers that depend only on a seed, which the standard's distributions do not promise.
#pragma once

#include <cmath>
#include <cstdint>

namespace machine {

class dice {
public:
  explicit dice(std::uint64_t seed) noexcept : state_(seed) {}

  /// This is SplitMix64.
  std::uint64_t next() noexcept {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15U;
    bits = (bits ^ (bits >> 30U)) * 0xBF58476D1CE4E5B9U;
    bits = (bits ^ (bits >> 27U)) * 0x94D049BB133111EBU;
    return bits ^ (bits >> 31U);
  }

  bool one_in(unsigned cases) noexcept { return next() % cases == 0; }

  /// Both bounds are included, here and in log_uniform().
  std::int64_t uniform(std::int64_t least, std::int64_t most) noexcept {
    return least + static_cast<std::int64_t>(next() % static_cast<std::uint64_t>(most - least + 1));
  }

  std::int64_t log_uniform(std::int64_t least, std::int64_t most) noexcept {
    const double ratio = static_cast<double>(most + 1) / static_cast<double>(least);
    return static_cast<std::int64_t>(static_cast<double>(least) * std::pow(ratio, fraction()));
  }

  std::int64_t exponential(double mean) noexcept {
    return static_cast<std::int64_t>(-mean * std::log(1 - fraction()));
  }

private:
  double fraction() noexcept { return static_cast<double>(next() >> 11U) * 0x1p-53; }

  std::uint64_t state_;
};

}  // namespace machine
