// A flag that tasks wait for: the inside of event and latch.
//
// The flag changes only under the queue's lock, and is read without it. Whoever sees it open may
// destroy the gate while the opener still holds the lock, which retire() waits for.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>

#include <atomic>

namespace forkline::detail {

class gate {
public:
  constexpr explicit gate(bool is_open) noexcept : is_open_(is_open) {}

  /// Wakes every waiter. The gate may be gone when this returns.
  void open() noexcept;
  void shut() noexcept;
  // Acquire: pairs with the release in open().
  [[nodiscard]] bool is_open() const noexcept { return is_open_.load(std::memory_order_acquire); }
  void retire(const char* complaint) noexcept { waiters_.retire(complaint); }

private:
  friend class gate_wait;

  wait_queue waiters_;
  std::atomic<bool> is_open_;
};

class [[nodiscard]] gate_wait final : public queued_wait<gate_wait, void> {
public:
  gate_wait(gate& awaited, const char* what) noexcept : gate_(&awaited), what_(what) {}

private:
  friend primitive_wait;

  bool attempt() noexcept { return gate_->is_open(); }
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return what_; }
  void finish() noexcept {}

  gate* gate_;
  const char* what_;
};

}  // namespace forkline::detail
