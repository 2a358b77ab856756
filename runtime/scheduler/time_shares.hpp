// How the queues of one lane share its time: deficit round robin, over a fixed order.
//
// A worker serves the queues in the order of `queue_kind`, which is best for latency. Left at that,
// the first queues could starve the others. So each queue has a credit. While queues compete, each
// earns its share of the time that passes, and pays for the time that it uses. A queue that is owed
// time is favoured: it goes first until it has been paid.
//
// Two thirds of the time are shared by the number of tasks in each queue, and one third evenly. So
// every task gets about an equal share, yet a crowd in one queue cannot shut out another queue.
//
// Only the worker's thread uses it. Time is passed in, once for each batch of slices.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "runtime/scheduler/tuning.hpp"

namespace forkline::detail {

enum class queue_kind : std::uint8_t {
  // These four hold fresh work: tasks that are new, or whose wait has completed.
  woken,
  external,
  spawned,
  pinned,
  // These three hold tasks that gave up the worker while they could still run.
  begun,  // Preempted, and has not run for long. The oldest runs until it is done.
  sunk,   // Preempted, and has run for long. These take turns.
  yielded,
};

/// One value for each kind of queue.
template <class T>
struct for_each_queue : std::array<T, static_cast<std::size_t>(queue_kind::yielded) + 1> {
  [[nodiscard]] T& of(queue_kind kind) noexcept { return (*this)[static_cast<std::size_t>(kind)]; }
  [[nodiscard]] const T& of(queue_kind kind) const noexcept {
    return (*this)[static_cast<std::size_t>(kind)];
  }
};

/// How many tasks each queue holds.
struct queue_sizes : for_each_queue<std::size_t> {
  [[nodiscard]] std::size_t fresh() const noexcept {
    return of(queue_kind::woken) + of(queue_kind::external) + of(queue_kind::spawned) +
           of(queue_kind::pinned);
  }
};

class time_shares {
public:
  /// Counts a slice from that queue in the open batch. Returns how long it is expected to take.
  [[gnu::always_inline]] std::int64_t count_pick(queue_kind kind) noexcept {
    account& picked = accounts_.of(kind);
    ++picked.picks;
    last_picked = kind;
    return picked.slice_ns;
  }

  /// Charges the batch to the queues that it took from, or to `last_picked` if it only continued a
  /// slice, and chooses `favoured` for the next batch. `sizes` includes a task that is still
  /// running.
  void close_batch(std::int64_t elapsed_ns, const queue_sizes& sizes) noexcept;
  [[nodiscard]] std::int64_t slice_ns(queue_kind kind) const noexcept {
    return accounts_.of(kind).slice_ns;
  }
  /// The queue that would be picked from next. At least one must have a task.
  [[nodiscard]] queue_kind first_of(const queue_sizes& sizes) const noexcept;

  /// A task has asked that other work go first. Credit does not bring yielded tasks forward until
  /// the `ready` tasks have run. Unless they are owed a whole horizon, they also wait for a good
  /// many that those wake in turn.
  void hold_back_yielded(std::size_t ready) noexcept;
  /// The lane has run out of work, so nobody is owed anything.
  void forgive() noexcept;

  std::optional<queue_kind> favoured;
  queue_kind last_picked = queue_kind::woken;

private:
  struct account {
    std::int64_t slice_ns = tuning::batch_ns;  // An estimate, which sets the length of a batch.
    std::int64_t credit_ns = 0;
    std::uint32_t picks = 0;        // In the open batch.
    std::uint32_t passed_over = 0;  // Picks from other queues since it came to be owed time.
  };
  using times = for_each_queue<std::int64_t>;

  [[nodiscard]] times split(std::int64_t elapsed_ns) noexcept;
  void settle(std::int64_t elapsed_ns, const times& used_ns, const queue_sizes& sizes) noexcept;
  void choose_favoured(std::uint32_t picks, const queue_sizes& sizes) noexcept;
  [[nodiscard]] bool may_overtake(queue_kind kind) const noexcept;

  for_each_queue<account> accounts_{};
  std::int64_t favoured_for_ns_ = 0;
  std::size_t picks_before_yielded_ = 0;
};

}  // namespace forkline::detail
