#include "runtime/simulation/strategy.hpp"

#include <algorithm>
#include <array>

namespace forkline::detail {
namespace {

constexpr std::array<std::uint64_t, 5> switch_odds{1, 2, 4, 8, 64};
constexpr std::array<std::uint64_t, 5> drop_odds{4, 16, 64, 256, 1024};
constexpr std::array<std::uint64_t, 5> drop_counts{0, 1, 1, 2, UINT64_MAX};
/// Drops go on at this rate after their count, or a task that polls would hold up the others.
constexpr std::uint64_t late_drop_odds = 4096;

/// Only the oldest runnables compete by priority, so that a step's cost is bounded.
constexpr std::size_t most_compared = 64;

}  // namespace

strategy::strategy(std::uint64_t seed) noexcept
    : random_(seed_for("strategy", seed)),
      uses_priorities_(random_.one_in(2)),
      odds_(uses_priorities_ ? drop_odds[random_.below(drop_odds.size())]
                             : switch_odds[random_.below(switch_odds.size())]),
      drops_left_(drop_counts[random_.below(drop_counts.size())]) {}

actor strategy::new_actor() noexcept {
  return {.number = ++actors_, .priority = static_cast<std::int64_t>(random_.draw() >> 1)};
}

std::size_t strategy::pick(std::deque<ready_work>& ready, std::size_t same,
                           bool must_be_fair) noexcept {
  if (must_be_fair) return random_.below(ready.size());
  if (!uses_priorities_) {
    return same == ready.size() || random_.one_in(odds_) ? random_.below(ready.size()) : same;
  }
  if (random_.one_in(drops_left_ != 0 ? odds_ : late_drop_odds)) {
    ready[highest_of(ready, same)].who.priority = --lowest_priority_;
    if (drops_left_ != 0) --drops_left_;
  }
  return highest_of(ready, same);
}

std::size_t strategy::highest_of(const std::deque<ready_work>& ready, std::size_t same) noexcept {
  std::size_t best = same < ready.size() ? same : 0;
  for (std::size_t index = 0; index < std::min(ready.size(), most_compared); ++index) {
    if (ready[index].who.priority > ready[best].who.priority) best = index;
  }
  return best;
}

}  // namespace forkline::detail
