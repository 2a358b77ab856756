// A lane: the ready work of one scheduling group on one worker. Forks are apart, in worker_core.
//
// The worker pushes and pops. Thieves and the monitor take from the oldest end, and each queue has
// its own protocol for that. time_shares.hpp says in which order the worker serves the queues.
#pragma once

#include <forkline/detail/await/turn_wait.hpp>
#include <forkline/detail/base/work_deque.hpp>

#include "runtime/scheduler/group_clock.hpp"
#include "runtime/scheduler/run_queue.hpp"
#include "runtime/scheduler/time_shares.hpp"
#include "runtime/scheduler/woken_queue.hpp"
#include "runtime/scheduler/worker_stats.hpp"

namespace forkline::detail {

/// The queues from which other workers may take.
inline constexpr std::array movable_kinds{queue_kind::woken, queue_kind::spawned, queue_kind::begun,
                                          queue_kind::sunk, queue_kind::yielded};

struct lane {
  /// Throws std::bad_alloc.
  explicit lane(std::uint16_t group_index) : group(group_index) {
    spawned.open(first_deque_capacity, work_deque<runnable>::expose_all);
  }

  // Any thread. The sizes are estimates.

  [[nodiscard]] std::size_t gave_way() const noexcept {
    return begun.size() + sunk.size() + yielded.size();
  }
  /// How many tasks another worker could take.
  [[nodiscard]] std::size_t movable() const noexcept {
    return woken.size() + spawned.size() + gave_way();
  }
  /// The same, except that fewer woken tasks than `woken_to_share` count as one.
  [[nodiscard]] std::size_t shareable(std::size_t woken_to_share) const noexcept {
    std::size_t count = woken.size();
    if (count > 1 && count < woken_to_share) count = 1;
    return count + spawned.size() + gave_way();
  }
  [[nodiscard]] std::size_t size() const noexcept { return movable() + pinned.size(); }
  /// All but the external queue, which is the runtime's injector.
  [[nodiscard]] queue_sizes sizes() const noexcept {
    return {{{woken.size(), 0, spawned.size(), pinned.size(), begun.size(), sunk.size(),
              yielded.size()}}};
  }

  /// `kind` is begun, sunk or yielded.
  [[nodiscard]] turn_queue& turns(queue_kind kind) noexcept {
    if (kind == queue_kind::yielded) return yielded;
    return kind == queue_kind::sunk ? sunk : begun;
  }

  /// Takes the oldest task of that kind. Returns null if there is none that another worker may
  /// take.
  [[nodiscard]] runnable* steal(queue_kind kind) noexcept {
    if (kind == queue_kind::woken) return woken.take(1).first;
    return kind == queue_kind::spawned ? spawned.steal() : turns(kind).pop();
  }

  /// A deque doubles when it is full, so this only saves the first few allocations.
  static constexpr std::int64_t first_deque_capacity = 256;

  work_deque<runnable> spawned;
  alignas(cache_line_size) woken_queue<> woken;
  turn_queue begun;
  turn_queue sunk;
  turn_queue yielded;
  run_queue pinned;  // Whatever only this worker may run. No other thread takes from it.

  // The worker writes these, and any thread may read them.
  std::atomic<std::int64_t> woken_slice_ns{0};  // How long it expects a woken task to run.
  const std::uint16_t group;
  std::atomic<virtual_time> progress{0};  // The group's, on all workers together.
  std::atomic<float> mean_tasks{0};       // A moving average of those queued or running.
  std::atomic<float> mean_share{1};       // The same for the lane's part of the worker's time.
  /// The processor time of the group with this id. Groups reuse an index, but not an id.
  counter used_ns;
  std::atomic<std::uint64_t> group_id{0};

  // The worker only.
  time_shares shares;
  std::int64_t unsettled_ns = 0;  // Time used that the group's clock has not been told of.
  std::int64_t prepaid_ns = 0;    // Time that it has been told of in advance.
  std::int64_t last_used_ns = 0;  // Between the last two ticks between which it was served.
  std::int64_t served_ns = 0;     // The last tick that found it served, or without work.
  bool is_far_behind = false;     // See group_clock::standing.
};

}  // namespace forkline::detail
