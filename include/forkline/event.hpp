// A flag that tasks can wait for.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>

#include <atomic>

namespace forkline {

class event;

namespace detail {

class [[nodiscard]] event_wait final : public queued_wait<event_wait, void> {
public:
  static constexpr bool is_selectable = true;

  event_wait(event& awaited, const char* what) noexcept : event_(&awaited), what_(what) {}

private:
  friend primitive_wait;
  friend queued_wait;

  bool attempt() noexcept;
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return what_; }
  void finish() noexcept {}

  event* event_;
  const char* what_;
};

}  // namespace detail

/// A flag that starts unset, and after set() stays set until reset(). A task or thread that finds
/// it set sees everything that was written before the call to set().
///
/// An event is not tied to a thread or a runtime. Any thread may call the members that do not wait.
class event {
public:
  constexpr event() noexcept = default;
  event(const event&) = delete;
  event& operator=(const event&) = delete;
  /// Aborts the process if a task is waiting. A task that set() woke may destroy the event at once.
  ~event();

  /// Sets the flag and wakes every waiting task. Their waits complete even if reset() is called
  /// before they run.
  void set() noexcept;
  void reset() noexcept;
  [[nodiscard]] bool is_set() const noexcept {
    // Acquire: pairs with the release in set().
    return is_set_.load(std::memory_order_acquire);
  }

  /// Waits until the event is set. The wait borrows the event, and can be cancelled at any time.
  detail::event_wait wait() noexcept { return {*this, "an event"}; }

private:
  friend detail::event_wait;
  friend class latch;

  constexpr explicit event(bool starts_set) noexcept : is_set_(starts_set) {}

  detail::wait_queue waiters_;
  std::atomic<bool> is_set_{false};
};

inline bool detail::event_wait::attempt() noexcept { return event_->is_set(); }

}  // namespace forkline
