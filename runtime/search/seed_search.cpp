// The loop behind find_failing_seed().
#include <forkline/simulate.hpp>

#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>

namespace forkline::detail {
namespace {

seed_range chosen_by_environment(seed_range fallback) {
  const char* setting = secure_getenv("FORKLINE_SEED");
  if (setting == nullptr || *setting == '\0') return fallback;
  const std::string_view text = setting;
  std::uint64_t seed = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), seed);
  if (error != std::errc() || end != text.end()) {
    throw usage_error("FORKLINE_SEED is \"" + std::string(text) +
                      "\", and must be a decimal number from 0 to 2^64 - 1");
  }
  return {.first = seed, .count = 1};
}

seed_failure announce(std::uint64_t seed, const char* what) {
  const std::string number = std::to_string(seed);
  const std::string text = "forkline: seed " + number +
                           " fails (replay it with FORKLINE_SEED=" + number + "): " + what + "\n";
  std::fputs(text.c_str(), stderr);
  return {seed, std::current_exception()};
}

}  // namespace

std::optional<seed_failure> search_seeds(seed_range seeds,
                                         const std::function<void(std::uint64_t)>& run_one) {
  refuse_on_worker("find_failing_seed");
  if (seeds.count == 0) throw usage_error("seed_range::count must be at least 1");
  seeds = chosen_by_environment(seeds);
  for (std::uint64_t tried = 0; tried < seeds.count; ++tried) {
    const std::uint64_t seed = seeds.first + tried;
    try {
      run_one(seed);
    } catch (const std::exception& error) {
      return announce(seed, error.what());
    } catch (...) {
      return announce(seed, "an exception that is no std::exception");
    }
  }
  return std::nullopt;
}

}  // namespace forkline::detail
