#include <forkline/errors.hpp>
#include <forkline/scheduling_group.hpp>

#include "runtime/scheduler/group_table.hpp"

namespace forkline {
namespace {

std::uint32_t checked(std::int64_t shares) {
  if (shares < 1 || shares > scheduling_group::max_shares) {
    throw usage_error("a scheduling_group cannot have " + std::to_string(shares) +
                      " shares: give from 1 to " + std::to_string(scheduling_group::max_shares));
  }
  return static_cast<std::uint32_t>(shares);
}

}  // namespace

scheduling_group::scheduling_group(scheduling_group_options options)
    : name_(std::move(options.name)), index_(detail::add_group(name_, checked(options.shares))) {}

scheduling_group::~scheduling_group() {
  // Acquire: pairs with the release in work_ticket::give_back().
  if (unfinished_.load(std::memory_order_acquire) != 0) {
    detail::abort_with(
        "a scheduling_group was destroyed while it has work: await all that run() returned first, "
        "or make the group before the runtime, and do not exit() while that runs. Its name is " +
        name_);
  }
  detail::remove_group(index_);
}

std::int64_t scheduling_group::shares() const noexcept { return detail::group_shares(index_); }

void scheduling_group::set_shares(std::int64_t shares) {
  detail::set_group_shares(index_, checked(shares));
}

}  // namespace forkline
