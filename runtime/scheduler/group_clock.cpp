#include "runtime/scheduler/group_clock.hpp"

#include <forkline/scheduling_group.hpp>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "runtime/scheduler/group_table.hpp"
#include "runtime/scheduler/tuning.hpp"

namespace forkline::detail {

using tuning::horizon_ns;

void group_clock::open() {
  const spin_guard guard(lock_);
  accounts_.resize(max_groups + 1);
  is_open_.store(true, std::memory_order_relaxed);
}

group_clock::standing group_clock::charge(std::uint16_t group, std::int64_t used_ns,
                                          std::int64_t now_ns) noexcept {
  constexpr std::int64_t unit = scheduling_group::default_shares;
  const std::uint64_t id = group_id(group);
  const std::int64_t shares = group_shares(group);
  const spin_guard guard(lock_);
  account& own = accounts_[group];

  const std::int64_t since_ns = std::max<std::int64_t>(now_ns - own.charged_ns, 0);
  const bool was_idle = since_ns > (2 * horizon_ns) + std::abs(used_ns);
  own.recent_ns -= own.recent_ns * std::min(since_ns, horizon_ns) / horizon_ns;
  own.recent_ns = std::max<std::int64_t>(own.recent_ns + std::min(used_ns, horizon_ns), 0);

  // The lead is how much more than its share the group has had, in nanoseconds. It is the same
  // after a change of shares. It is limited, so that it is soon made up for, but has room for a
  // long slice on each worker that the group uses.
  const std::int64_t limit_ns = own.recent_ns + (2 * horizon_ns);
  const std::int64_t limit = limit_ns * unit / own.shares;
  const auto lead = static_cast<std::int64_t>(own.progress - present_);
  std::int64_t lead_ns = std::clamp(lead, -limit, limit) * own.shares / unit;

  if (was_idle) lead_ns = std::max<std::int64_t>(lead_ns, 0);
  if (std::exchange(own.id, id) != id) lead_ns = 0;
  own.shares = shares;
  own.charged_ns = std::max(own.charged_ns, now_ns);
  own.progress = present_ + static_cast<virtual_time>((lead_ns + used_ns) * unit / shares);

  // A group that is ahead draws the present after it, the more so the more of the workers it uses.
  if (lead_ns > 0 && used_ns > 0) {
    const auto pull = static_cast<double>(2 * used_ns) / static_cast<double>(workers_ * horizon_ns);
    const std::int64_t ahead = lead_ns * unit / shares;
    present_ += static_cast<virtual_time>(static_cast<double>(ahead) * std::min(pull, 0.5));
  }
  return {own.progress, lead_ns < -limit_ns / 2};
}

}  // namespace forkline::detail
