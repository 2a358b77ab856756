// A meeting point for a group of tasks, round after round.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>

#include <cstddef>

namespace forkline {

class barrier;

namespace detail {

struct barrier_arrival : wait_queue::node {
  bool leads = false;
  bool has_no_party = false;
};

class [[nodiscard]] barrier_wait final : public queued_wait<barrier_wait, bool, barrier_arrival> {
public:
  explicit barrier_wait(barrier& meeting) noexcept : barrier_(&meeting) {}

private:
  friend primitive_wait;

  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return "a barrier"; }
  bool finish();

  barrier* barrier_;
};

}  // namespace detail

/// A round ends when all parties wait, and the next begins at once. Each party then sees what the
/// others wrote before they arrived. It belongs to no thread or runtime.
class barrier {
public:
  /// No parties is a `usage_error`.
  explicit barrier(std::size_t parties);
  barrier(const barrier&) = delete;
  barrier& operator=(const barrier&) = delete;
  /// Aborts if a task waits at it. One that was woken may destroy it at once.
  ~barrier();

  /// Yields true to exactly one task of each round. Borrows the barrier. Cancellation takes the
  /// arrival back, so the others wait on: a party that will not return calls arrive_and_drop().
  detail::barrier_wait arrive_and_wait() noexcept { return detail::barrier_wait(*this); }

  /// This round and all later ones need one party less. Any thread. With none left, this and
  /// arrive_and_wait() are a `usage_error`.
  void arrive_and_drop();

private:
  friend detail::barrier_wait;

  detail::wait_queue waiters_;
  std::size_t parties_;  // Both are guarded by the queue's lock.
  std::size_t waiting_ = 0;
};

}  // namespace forkline
