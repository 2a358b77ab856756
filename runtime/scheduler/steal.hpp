// How a worker takes work from the others: when it has none, and once a tick to even out the load.
//
// In each round it visits a few of the workers that offer work, from a random one on, and those
// that share its cache first. From a victim it takes half of the woken tasks, or else one other
// task or one fork. It leaves a victim's only task alone unless the victim stays in the same slice,
// because the victim is usually about to run it.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <cstdint>

#include "runtime/scheduler/pace.hpp"
#include "runtime/scheduler/time_shares.hpp"

namespace forkline::detail {

class worker;
struct lane;

struct stolen_work {
  runnable* first = nullptr;
  queue_kind kind = queue_kind::woken;
};

/// Only the worker's own thread uses it.
class thief {
public:
  explicit thief(std::uint32_t seed) noexcept : random_(seed) {}

  /// Counts the worker as searching (see idle_set.hpp), and returns what it stole, if anything.
  [[nodiscard]] stolen_work search(worker& self) noexcept;
  /// Whether a search, if it makes one now, looks many times rather than once.
  [[nodiscard]] bool will_spin() const noexcept { return expects_work && spinning_.should_spin(); }
  /// For a worker that has found work. The last searcher wakes another if work is left.
  void end_search(worker& self) noexcept;

  // These two are in balance.cpp.

  /// For a busy worker. Moves work here from one other worker, if it will run sooner here.
  /// `running` is the lane whose slice is in progress, if any.
  void balance(worker& self, std::int64_t now_ns, const lane* running) noexcept;
  /// Balances before the next tick, if the work last taken for a group that is behind has run out.
  void balance_again(worker& self) noexcept;

  bool is_searching = false;
  /// Whether it has, since it last parked, shared forks or tasks that run side by side. More are
  /// then likely within microseconds.
  bool expects_work = false;

private:
  [[nodiscard]] stolen_work search_once(worker& self, bool is_last_round) noexcept;
  [[nodiscard]] stolen_work steal_task(worker& victim, worker& self) noexcept;
  [[nodiscard]] runnable* steal_fork(worker& victim, bool may_be_deep) noexcept;
  static void count_steal(worker& self, const worker& victim) noexcept;
  [[nodiscard]] std::size_t random_below(std::size_t limit) noexcept;

  std::uint32_t random_;
  spinning_pace spinning_;
  // These describe its last steal, for the search that follows.
  std::int64_t stole_ns_ = 0;
  bool stole_spawned_ = false;
  bool has_left_spawned_ = false;
  /// Whether that work was soon done. Thieves that share a cache would then go on splitting each
  /// other's crumbs, so this one next has no preference.
  bool found_crumb_ = false;

  std::int64_t rotated_ns_ = 0;
  const lane* helped_ = nullptr;  // The lane that balance() last filled from empty.
};

}  // namespace forkline::detail
