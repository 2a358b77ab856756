// A point at which a group of tasks wait for each other, round after round.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>

#include <cstddef>

namespace forkline {

class barrier;

namespace detail {

/// The result of a wait at a barrier. It is written under the barrier's lock.
struct barrier_arrival : wait_queue::node {
  bool is_leader = false;
  bool has_no_party = false;
};

class [[nodiscard]] barrier_wait final : public queued_wait<barrier_wait, bool, barrier_arrival> {
public:
  explicit barrier_wait(barrier& awaited) noexcept : barrier_(&awaited) {}

private:
  friend primitive_wait;

  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return "a barrier"; }
  bool finish();

  barrier* barrier_;
};

}  // namespace detail

/// Makes a group of tasks, its parties, wait for each other. A round ends when all the parties are
/// waiting, and the next round begins at once. Each party then sees what the others wrote before
/// they arrived.
///
/// A barrier is not tied to a thread or a runtime.
class barrier {
public:
  /// Throws `usage_error` if `parties` is 0.
  explicit barrier(std::size_t parties);
  barrier(const barrier&) = delete;
  barrier& operator=(const barrier&) = delete;
  /// Aborts the process if a task is waiting. A task that was woken may destroy the barrier at
  /// once.
  ~barrier();

  /// Waits for the other parties. It yields true to exactly one task in each round, and false to
  /// the rest. The wait borrows the barrier.
  ///
  /// Cancelling the wait withdraws the arrival, so the other parties keep waiting. A party that
  /// will not come back must call arrive_and_drop().
  detail::barrier_wait arrive_and_wait() noexcept { return detail::barrier_wait(*this); }

  /// Leaves the group without waiting: this round and all later ones need one party fewer. Any
  /// thread may call it. Once no party is left, both this and arrive_and_wait() throw
  /// `usage_error`.
  void arrive_and_drop();

private:
  friend detail::barrier_wait;

  detail::wait_queue waiters_;
  std::size_t parties_;  // This and `waiting_` are guarded by the queue's lock.
  std::size_t waiting_ = 0;
};

}  // namespace forkline
