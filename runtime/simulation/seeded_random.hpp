// Random numbers that depend on the seed alone. The standard distributions differ among libraries.
#pragma once

#include <cstdint>

namespace forkline::detail {

/// SplitMix64, for which neighbouring seeds are as good as any.
class seeded_random {
public:
  explicit seeded_random(std::uint64_t seed) noexcept : state_(seed) {}

  [[nodiscard]] std::uint64_t draw() noexcept {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
  }

  /// `bound` is at least 1.
  [[nodiscard]] std::uint64_t below(std::uint64_t bound) noexcept { return draw() % bound; }
  [[nodiscard]] bool one_in(std::uint64_t odds) noexcept { return below(odds) == 0; }

private:
  std::uint64_t state_;
};

/// A new seed from this thread's simulation, or else `fallback`.
[[nodiscard]] std::uint64_t seed_from_simulation(std::uint64_t fallback) noexcept;

}  // namespace forkline::detail
