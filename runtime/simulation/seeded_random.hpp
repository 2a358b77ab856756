// Random numbers that depend only on the seed. The standard distributions are not used, because
// their results differ between standard libraries.
#pragma once

#include <cstdint>
#include <string_view>

namespace forkline::detail {

/// The SplitMix64 generator. Consecutive seeds give unrelated sequences.
class seeded_random {
public:
  explicit seeded_random(std::uint64_t seed) noexcept : state_(seed) {}

  [[nodiscard]] std::uint64_t draw() noexcept {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
  }

  /// Returns a number that is less than `bound`, which must be at least 1.
  [[nodiscard]] std::uint64_t below(std::uint64_t bound) noexcept { return draw() % bound; }
  [[nodiscard]] bool one_in(std::uint64_t odds) noexcept { return below(odds) == 0; }
  [[nodiscard]] bool chance(double probability) noexcept { return is_within(draw(), probability); }

  /// Turns random bits into an event of this probability. Nothing is rounded, so the answer is the
  /// same on every machine.
  [[nodiscard]] static bool is_within(std::uint64_t bits, double probability) noexcept {
    return static_cast<double>(bits >> 11) * 0x1p-53 < probability;
  }

private:
  std::uint64_t state_;
};

/// Returns a seed that is unrelated to `seed`, and to the one for any other name.
[[nodiscard]] inline std::uint64_t seed_for(std::string_view name, std::uint64_t seed) noexcept {
  seed = seeded_random(seed).draw();
  for (const char letter : name) {
    seed = seeded_random(seed + static_cast<unsigned char>(letter)).draw();
  }
  return seed;
}

/// Draws a new seed from the simulation that this thread is running. Outside a simulation, it
/// returns `fallback`.
[[nodiscard]] std::uint64_t seed_from_simulation(std::uint64_t fallback) noexcept;

}  // namespace forkline::detail
