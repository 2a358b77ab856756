#include "runtime/scheduler/time_shares.hpp"

#include <algorithm>

#include "runtime/scheduler/pace.hpp"

namespace forkline::detail {
namespace {

using namespace tuning;

/// This bounds the slices in a batch, in case they suddenly turn long.
constexpr std::int64_t shortest_slice_ns = tiny_slice_ns / 16;
/// A favoured queue keeps its place for this long, so that a switch is not made after every batch.
constexpr std::int64_t shortest_favour_ns = tick_ns / 4;
/// One slice that was very long, perhaps because it blocked, does not decide the order for as long.
constexpr std::int64_t largest_credit_ns = 2 * horizon_ns;

/// A yield waits for this many tasks that those which were ready wake in turn.
constexpr std::size_t picks_for_followers = 2 * std::size_t{picks_per_poll};

/// The part of the time that is due to a queue with `tasks` of `all_tasks`, in one of `queues`.
double share_of(std::size_t tasks, std::size_t all_tasks, std::size_t queues) noexcept {
  const double by_tasks = static_cast<double>(tasks) / static_cast<double>(all_tasks);
  return ((2 * by_tasks) + (1 / static_cast<double>(queues))) / 3;
}

}  // namespace

void time_shares::close_batch(std::int64_t elapsed_ns, const queue_sizes& sizes) noexcept {
  settle(elapsed_ns, split(elapsed_ns), sizes);
  std::uint32_t picks = 0;
  for (account& each : accounts_) picks += std::exchange(each.picks, 0);
  favoured_for_ns_ += elapsed_ns;
  choose_favoured(picks, sizes);
}

/// Divides the batch's time in proportion to the estimates, and corrects those. If they were far
/// too low, they all rise, and the next batches are short enough to tell the queues apart.
time_shares::times time_shares::split(std::int64_t elapsed_ns) noexcept {
  times used_ns{};
  std::int64_t expected_ns = 0;
  for (const account& each : accounts_) expected_ns += each.picks * each.slice_ns;
  if (expected_ns == 0) {
    used_ns.of(last_picked) = elapsed_ns;
    std::int64_t& slice_ns = accounts_.of(last_picked).slice_ns;
    slice_ns = std::max(slice_ns, std::min(elapsed_ns, horizon_ns));
    return used_ns;
  }
  const double scale = static_cast<double>(elapsed_ns) / static_cast<double>(expected_ns);
  for (std::size_t index = 0; index < accounts_.size(); ++index) {
    account& each = accounts_[index];
    if (each.picks == 0) continue;
    const auto slice_ns = static_cast<std::int64_t>(static_cast<double>(each.slice_ns) * scale);
    used_ns[index] = each.picks * slice_ns;
    each.slice_ns = std::max(next_estimate(each.slice_ns, slice_ns, horizon_ns), shortest_slice_ns);
  }
  return used_ns;
}

void time_shares::settle(std::int64_t elapsed_ns, const times& used_ns,
                         const queue_sizes& sizes) noexcept {
  queue_sizes tasks = sizes;
  // What has begun is finished about as fast as new work starts, so that it waits only once.
  std::size_t& begun = tasks.of(queue_kind::begun);
  if (begun != 0) begun = std::max(begun, tasks.of(queue_kind::woken));
  std::size_t all_tasks = 0;
  std::size_t competing = 0;
  for (std::size_t index = 0; index < tasks.size(); ++index) {
    if (used_ns[index] != 0) tasks[index] = std::max<std::size_t>(tasks[index], 1);
    all_tasks += tasks[index];
    competing += tasks[index] != 0 ? 1 : 0;
  }
  for (std::size_t index = 0; index < tasks.size(); ++index) {
    std::int64_t& credit_ns = accounts_[index].credit_ns;
    if (tasks[index] == 0) {
      // A queue cannot save up while it is empty, but its debt fades.
      credit_ns = std::min<std::int64_t>(credit_ns + (elapsed_ns / 4), 0);
    } else if (competing == 1) {
      // Time that nobody else wanted counts as payment. A computation is even paid in advance, so
      // that a burst of fresh work is served without interruption.
      const std::int64_t least_ns =
          static_cast<queue_kind>(index) < queue_kind::begun ? 0 : -tick_ns;
      credit_ns = std::max(credit_ns - elapsed_ns, least_ns);
    } else {
      const double share = share_of(tasks[index], all_tasks, competing);
      credit_ns +=
          static_cast<std::int64_t>(share * static_cast<double>(elapsed_ns)) - used_ns[index];
      credit_ns = std::clamp(credit_ns, -largest_credit_ns, largest_credit_ns);
    }
  }
}

void time_shares::choose_favoured(std::uint32_t picks, const queue_sizes& sizes) noexcept {
  const bool has_fresh_work = sizes.fresh() != 0;
  picks_before_yielded_ -=
      has_fresh_work ? std::min<std::size_t>(picks, picks_before_yielded_) : picks_before_yielded_;
  // Woken tasks wait for another queue only if they have had more than their share.
  const bool is_woken_owed =
      sizes.of(queue_kind::woken) != 0 && accounts_.of(queue_kind::woken).credit_ns >= 0;
  const bool goes_on =
      favoured && sizes.of(*favoured) != 0 && favoured_for_ns_ < shortest_favour_ns;
  if (goes_on && !is_woken_owed) return;

  favoured.reset();
  favoured_for_ns_ = 0;
  std::int64_t most_ns = 0;
  // The woken queue is first anyway.
  for (std::size_t index = 1; index < accounts_.size(); ++index) {
    account& each = accounts_[index];
    const bool is_owed = each.credit_ns > 0 && sizes[index] != 0;
    each.passed_over = is_owed ? std::min(each.passed_over + picks, patience_picks) : 0;
    const auto kind = static_cast<queue_kind>(index);
    if (is_owed && !is_woken_owed && each.credit_ns > most_ns &&
        (!has_fresh_work || may_overtake(kind))) {
      most_ns = each.credit_ns;
      favoured = kind;
    }
  }
}

/// Whether a queue that is owed time has let fresh work go first for long enough.
bool time_shares::may_overtake(queue_kind kind) const noexcept {
  const account& owed = accounts_.of(kind);
  const std::size_t waived_picks = owed.credit_ns >= horizon_ns ? picks_for_followers : 0;
  if (kind == queue_kind::yielded && picks_before_yielded_ > waived_picks) return false;
  return owed.passed_over == patience_picks ||
         owed.credit_ns >= (kind < queue_kind::begun ? horizon_ns / 2 : tick_ns);
}

queue_kind time_shares::first_of(const queue_sizes& sizes) const noexcept {
  if (favoured) return *favoured;
  const auto* const first = std::ranges::find_if(sizes, [](std::size_t size) { return size != 0; });
  return static_cast<queue_kind>(first - sizes.begin());
}

void time_shares::hold_back_yielded(std::size_t ready) noexcept {
  picks_before_yielded_ = ready + picks_for_followers;
  // The picks that the open batch has already made will be subtracted too.
  for (const account& each : accounts_) picks_before_yielded_ += each.picks;
  if (favoured == queue_kind::yielded) favoured.reset();
}

void time_shares::forgive() noexcept {
  for (account& each : accounts_) each.credit_ns = 0;
}

}  // namespace forkline::detail
