// A worker's lanes. That of the default group is always there, and the others are made on first
// use. A lane lives as long as its worker, so any thread may use one that it has found.
//
// A lane is active from when work is queued in it until a tick finds it empty. Only active lanes
// are visited, so a group that has no work here costs nothing.
#pragma once

#include "runtime/scheduler/group_table.hpp"
#include "runtime/scheduler/index_set.hpp"
#include "runtime/scheduler/lane.hpp"

namespace forkline::detail {

class lane_set {
public:
  lane_set() = default;
  lane_set(const lane_set&) = delete;
  lane_set& operator=(const lane_set&) = delete;
  ~lane_set();

  // The worker only.

  /// Returns the group's lane, which is then active. If there is no memory for one, the work has to
  /// do with the default lane.
  [[nodiscard]] lane& activate(std::uint16_t group, group_clock& clock) noexcept;
  /// Tells the group's clock of the time that each lane has used, and updates their averages.
  /// `running` is the lane whose slice is in progress, if any.
  void tick(group_clock& clock, std::int64_t now_ns, const lane* running) noexcept;
  /// Charges the lane that will be served until the next tick in advance. Otherwise all workers
  /// would turn to the same group at once, and it would get far more than it was owed.
  static void prepay(group_clock& clock, std::int64_t now_ns, lane& next) noexcept;
  /// The lane to serve next, of those for which `has_work` is true, or else the default lane.
  template <class F>
  [[nodiscard]] lane& choose(std::int64_t now_ns, F has_work) noexcept;

  // Any thread.

  [[nodiscard]] bool has_groups() const noexcept { return load_relaxed(table_) != nullptr; }
  /// Null if the group has never had work here.
  [[nodiscard]] lane* find(std::uint16_t group) noexcept;

  /// Calls `visit` with each active lane.
  template <class F>
  void for_each(F visit) noexcept {
    visit(plain);
    // Acquire: pairs with the release in activate(), as does that in find().
    const table* const others = table_.load(std::memory_order_acquire);
    if (others == nullptr) return;
    others->active.any_of([&](std::size_t group) {
      if (lane* const found = find(static_cast<std::uint16_t>(group))) visit(*found);
      return false;
    });
  }

  /// Adds up what `count` returns for each active lane.
  template <class F>
  [[nodiscard]] std::size_t sum(F count) noexcept {
    std::size_t total = 0;
    for_each([&](const lane& each) { total += count(each); });
    return total;
  }

  lane plain{0};  // The default group's.

private:
  struct table {
    index_set active{max_groups + 1};
    std::array<std::atomic<lane*>, max_groups + 1> lanes{};
  };

  std::atomic<table*> table_{nullptr};
};

/// The group that is most behind goes first. But a group that cannot use its share stays behind for
/// ever, and would starve the lanes beside it. Those then get a tick now and then.
template <class F>
lane& lane_set::choose(std::int64_t now_ns, F has_work) noexcept {
  lane* most_behind = nullptr;
  lane* least_recent = nullptr;
  for_each([&](lane& each) {
    if (!has_work(each)) return;
    if (most_behind == nullptr ||
        is_behind(load_relaxed(each.progress), load_relaxed(most_behind->progress))) {
      most_behind = &each;
    }
    if (least_recent == nullptr || each.served_ns < least_recent->served_ns) least_recent = &each;
  });
  if (most_behind == nullptr) return plain;
  const bool is_starving = most_behind->is_far_behind &&
                           now_ns - least_recent->served_ns >= 2 * tuning::horizon_ns &&
                           most_behind->served_ns > least_recent->served_ns;
  return is_starving ? *least_recent : *most_behind;
}

}  // namespace forkline::detail
