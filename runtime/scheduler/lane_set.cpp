#include "runtime/scheduler/lane_set.hpp"

#include <new>

#include "runtime/base/clock.hpp"
#include "runtime/scheduler/pace.hpp"

namespace forkline::detail {
namespace {

void settle(lane& served, group_clock& clock, std::int64_t now_ns) noexcept {
  const auto [progress, is_far_behind] = clock.charge(
      served.group, std::exchange(served.unsettled_ns, 0) - std::exchange(served.prepaid_ns, 0),
      now_ns);
  store_relaxed(served.progress, progress);
  served.is_far_behind = is_far_behind;
}

}  // namespace

lane_set::~lane_set() {
  const std::unique_ptr<table> others(table_.load(std::memory_order_relaxed));
  if (others == nullptr) return;
  for (const auto& each : others->lanes) delete each.load(std::memory_order_relaxed);
}

lane* lane_set::find(std::uint16_t group) noexcept {
  if (group == 0) return &plain;
  const table* const others = table_.load(std::memory_order_acquire);
  return others != nullptr ? others->lanes[group].load(std::memory_order_acquire) : nullptr;
}

lane& lane_set::activate(std::uint16_t group, group_clock& clock) noexcept {
  if (group == 0) return plain;
  lane* found = find(group);
  if (found == nullptr) {
    try {
      clock.open();
      // Release, twice: pairs with the acquires in find().
      if (!has_groups()) table_.store(new table, std::memory_order_release);
      found = new lane(group);
      load_relaxed(table_)->lanes[group].store(found, std::memory_order_release);
    } catch (const std::bad_alloc&) {
      return plain;
    }
  }
  index_set& active = load_relaxed(table_)->active;
  const std::uint64_t id = group_id(group);
  const bool is_new_group = load_relaxed(found->group_id) != id;
  if (is_new_group) {
    found->used_ns.reset();
    found->unsettled_ns = found->prepaid_ns = 0;
    // Release: pairs with the acquire in metrics.cpp, which must not see the old group's time.
    found->group_id.store(id, std::memory_order_release);
  }
  if (is_new_group || !active.contains(group)) {
    active.add(group);
    found->served_ns = steady_now_ns();
    settle(*found, clock, found->served_ns);
  }
  return *found;
}

void lane_set::tick(group_clock& clock, std::int64_t now_ns, const lane* running) noexcept {
  std::int64_t all_ns = 1;
  for_each([&](const lane& each) { all_ns += each.unsettled_ns; });
  for_each([&](lane& each) {
    const std::size_t tasks = each.size() + (&each == running ? 1 : 0);
    const float share = static_cast<float>(each.unsettled_ns) / static_cast<float>(all_ns);
    store_relaxed(each.mean_tasks,
                  next_mean(load_relaxed(each.mean_tasks), static_cast<float>(tasks)));
    if (tasks == 0 || each.unsettled_ns != 0) each.served_ns = now_ns;
    if (each.unsettled_ns != 0) each.last_used_ns = each.unsettled_ns;
    if (tasks != 0) store_relaxed(each.mean_share, next_mean(load_relaxed(each.mean_share), share));
    const bool is_idle = tasks == 0 && each.unsettled_ns == 0;
    if (clock.is_open()) settle(each, clock, now_ns);
    each.unsettled_ns = 0;
    if (is_idle && each.group != 0) load_relaxed(table_)->active.remove(each.group);
  });
}

void lane_set::prepay(group_clock& clock, std::int64_t now_ns, lane& next) noexcept {
  next.prepaid_ns = std::clamp(next.last_used_ns, tuning::tick_ns, tuning::horizon_ns);
  static_cast<void>(clock.charge(next.group, next.prepaid_ns, now_ns));
}

}  // namespace forkline::detail
