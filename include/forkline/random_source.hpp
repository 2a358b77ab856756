// Random numbers that a simulation can replay.
#pragma once

#include <forkline/duration.hpp>

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>

namespace forkline {

/// Outside a simulation, each number comes from the kernel's generator, and is fit for keys and
/// tokens. That costs a system call, so seed a generator of your own if you need millions. Inside a
/// simulation the seed decides the numbers, and each start of each host has a sequence of its own.
///
/// It has no state, so it does not matter where it was made, and any thread may use it. It is a
/// std::uniform_random_bit_generator. Unlike the standard distributions, its members give the same
/// numbers with every standard library. They throw std::system_error if the kernel refuses.
class random_source {
public:
  using result_type = std::uint64_t;
  [[nodiscard]] static constexpr std::uint64_t min() noexcept { return 0; }
  [[nodiscard]] static constexpr std::uint64_t max() noexcept {
    return std::numeric_limits<std::uint64_t>::max();
  }

  [[nodiscard]] std::uint64_t operator()() const;
  /// Returns a number from 0 to `bound - 1`. A bound of 0 is a `usage_error`.
  [[nodiscard]] std::uint64_t below(std::uint64_t bound) const;
  /// Returns a span from `shortest` to `longest`, inclusive. An empty range is a `usage_error`.
  [[nodiscard]] duration between(duration shortest, duration longest) const;
  /// Returns true with this probability. One that is not from 0 to 1 is a `usage_error`.
  [[nodiscard]] bool chance(double probability) const;
  void fill(std::span<std::byte> bytes) const;
};

}  // namespace forkline
