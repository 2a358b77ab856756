// How a worker chooses its next runnable from its own lanes and the injector.
//
// It works in batches. A batch takes slices from one lane until their estimated times add up to
// `tuning::batch_ns`, so one long slice is a batch, and so are dozens of short ones. Between two
// batches the worker reads the clock, polls if that is due, charges the time, and chooses the lane
// (lane_set.hpp) and the queue (time_shares.hpp) to serve next. A checkpoint also ends a batch.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <cstdint>

#include "runtime/scheduler/lane.hpp"

namespace forkline::detail {

class worker;

/// Only the worker's own thread uses it. It is defined in pick.cpp, beside the worker's loop, so
/// that the two compile to one function.
class picker {
public:
  picker(lane& first, bool is_fifo, std::int64_t now_ns) noexcept
      : lane_(&first), takes_spawned_oldest_first_(is_fifo), opened_ns_(now_ns) {}

  /// Returns null if the worker has nothing of its own to run.
  [[nodiscard]] runnable* pick(worker& self) noexcept;

  /// Ends the batch between two slices.
  void next_batch(worker& self, bool must_poll) noexcept;
  /// Ends the batch in the middle of a slice, unless it has only just begun. From now on the slice
  /// counts as one from `kind`.
  void close_batch_in_slice(worker& self, std::int64_t now_ns, queue_kind kind) noexcept;
  /// After that call, these say what would be served next if the running slice were queued.
  [[nodiscard]] bool prefers_another_lane(worker& self) noexcept;
  [[nodiscard]] bool prefers_another_queue(worker& self) const noexcept;

  /// These two enclose the time in which the worker searches or is parked. `kind` is the queue from
  /// which it has stolen.
  void pause(worker& self) noexcept;
  void resume(std::int64_t now_ns, queue_kind kind = queue_kind::woken) noexcept;

  /// Whether a lone task that the running one queues needs no further thought: slices are short,
  /// and there is no work of other groups and none that gave way. The worker will be the first to
  /// get to that task.
  [[nodiscard]] bool keeps_lone_task() const noexcept { return keeps_lone_task_; }
  void stop_keeping_lone_task() noexcept { keeps_lone_task_ = false; }
  /// The running task has queued another. It need not be called for such a lone task.
  void note_push(const worker& self) noexcept;
  /// The running slice has given way, at the end of its review.
  void note_preemption(worker& self) noexcept;
  /// The running task is about to yield.
  void note_yield(worker& self) noexcept;

  [[nodiscard]] lane& current_lane() const noexcept { return *lane_; }
  [[nodiscard]] std::int64_t batch_opened_ns() const noexcept { return opened_ns_; }

private:
  [[nodiscard]] runnable* take_fresh(worker& self) noexcept;
  [[nodiscard]] runnable* take_favoured(worker& self) noexcept;
  [[nodiscard]] runnable* take(worker& self, queue_kind kind) noexcept;
  [[nodiscard]] runnable* take_spawned() noexcept;
  [[nodiscard]] runnable* pick_slowly(worker& self) noexcept;

  void close_batch(worker& self, std::int64_t now_ns, bool must_poll,
                   std::optional<queue_kind> running) noexcept;
  /// Updates the record of load, and decides from it what to offer.
  void review_load(worker& self, std::int64_t now_ns) noexcept;
  void poll(worker& self, std::int64_t now_ns) noexcept;
  void flush_io(worker& self, std::int64_t now_ns) noexcept;
  void call_driver(worker& self, void (worker::*call)(std::int64_t) noexcept,
                   std::int64_t now_ns) noexcept;
  /// Charges the lane for the time since the batch was opened, and returns that.
  std::int64_t charge_lane(std::int64_t now_ns) noexcept;
  void tick(worker& self, std::int64_t now_ns, const lane* running) noexcept;
  [[nodiscard]] lane& choose_lane(worker& self, const lane* running) const noexcept;
  [[nodiscard]] queue_sizes sizes(worker& self) const noexcept;

  lane* lane_;
  std::int64_t left_ns_ = 0;    // Of the open batch, by the estimates.
  std::int64_t pushed_ns_ = 0;  // When the running slice first queued a task, or 0.
  bool has_queued_ = false;     // Whether a task has been queued since a yield last ended.
  bool keeps_lone_task_ = false;
  const bool takes_spawned_oldest_first_;
  std::uint64_t spawned_picks_ = 0;  // Since the deque was last empty.
  std::int64_t took_oldest_ns_ = 0;
  std::int64_t opened_ns_;
  std::int64_t ticked_ns_ = 0;
  std::uint64_t slice_at_poll_ = 0;
  std::int64_t deferred_ns_ = 0;  // When the end of a batch first found deferred calls, or 0.
};

}  // namespace forkline::detail
