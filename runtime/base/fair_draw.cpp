#include <forkline/detail/base/fair_draw.hpp>

namespace forkline::detail {
namespace {

/// The state of a linear congruential generator. Only its upper half is random enough to use.
[[gnu::tls_model("initial-exec")]] thread_local constinit std::uint64_t draw_state = 0;

}  // namespace

std::size_t fair_draw(std::size_t count) noexcept {
  const std::uint64_t fraction = draw_state >> 32;
  draw_state = (draw_state * 6364136223846793005U) + 1442695040888963407U;
  return static_cast<std::size_t>((fraction * count) >> 32);
}

void seed_fair_draws(std::uint64_t seed) noexcept { draw_state = seed; }

}  // namespace forkline::detail
